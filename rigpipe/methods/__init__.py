"""The methods that turn Bayer samples into output pixels. `registry.py` lists them."""
