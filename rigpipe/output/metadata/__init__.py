"""Builds the tags of output files: Exif, XMP, ICC profiles and headings."""
