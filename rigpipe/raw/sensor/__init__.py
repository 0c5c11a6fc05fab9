"""Measures and reduces a frame's samples: noise, clipping, contrast, binning and previews."""
