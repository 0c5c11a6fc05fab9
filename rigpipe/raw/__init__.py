"""Raw frames: decoding, levels, shading and noise."""
