"""Joint demosaicking, denoising and rectification for multi-camera fisheye rigs."""
