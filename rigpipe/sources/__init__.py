"""Gets frames from files, recordings, streams and cameras."""
