"""Decodes and writes frames: raws, DNG, mosaics in image files, and headerless packings."""
