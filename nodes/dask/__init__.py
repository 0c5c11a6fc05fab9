"""Replay on a Dask cluster."""
