"""Defines the inputs, scores and peers behind the stated figures. Tests may import these too."""
