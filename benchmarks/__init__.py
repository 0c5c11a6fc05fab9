"""Measures the stated figures. Run a script as `python -m benchmarks.NAME` in the checkout."""
