"""Where frames come from: files, recordings, streams and cameras."""
