"""Reports on a run: logs, progress, statistics, Prometheus metrics and the monitor page."""
