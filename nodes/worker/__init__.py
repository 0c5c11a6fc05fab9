"""The node that solves tiles."""
