"""Writes one video for each view, through PyAV. Import it late: PyAV is an extra."""
