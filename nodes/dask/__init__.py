"""Replays stored frames on a Dask cluster."""
