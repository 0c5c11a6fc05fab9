"""What every layer uses: errors, limits, array types, and text, settings and cache files."""
