"""The node that matches frames, hands out tiles, and writes what comes back."""
