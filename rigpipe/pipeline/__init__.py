"""What every way of running shares: matching frames, balancing them, rendering, and the books."""
