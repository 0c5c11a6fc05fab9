"""Holds `realtime`: a trained linear filter and graph sweeps, on the samples' square roots."""
