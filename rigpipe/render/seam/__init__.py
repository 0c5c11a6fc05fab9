"""Measures parallax and brightness along each seam, and corrects the cameras for them."""
