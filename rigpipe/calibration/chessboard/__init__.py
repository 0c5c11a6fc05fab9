"""Calibrates a lens from photographs of a chessboard."""
