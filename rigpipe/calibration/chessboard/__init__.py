"""A lens from photographs of a chessboard."""
