"""Starts a host's nodes, from flags or a launch file, and restarts those that die."""
