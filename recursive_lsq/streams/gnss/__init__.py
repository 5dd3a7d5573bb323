"""Streams of GNSS epochs."""
