"""Makes the panorama from the cameras' samples: its tiles, its seams' gains, and their blend."""
