"""The solvers: Bayer samples to output pixels by graph Laplacian regularization."""
