"""Logs, counters, metrics and the health check."""
