"""The `fast` and `best` methods: a trained network that steers a filter, and graph sweeps."""
