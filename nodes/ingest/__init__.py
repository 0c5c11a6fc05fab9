"""The node that reads one sensor's frames and serves their samples."""
