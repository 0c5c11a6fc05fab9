"""Writes single images: PNG, TIFF, JPEG and EXR."""
