"""Encodes linear light as output pixels: matrix, tone, sRGB curve, integers and 4:2:0."""
