"""Trains the weights of `fast` and `best` with PyTorch. See README.md."""
