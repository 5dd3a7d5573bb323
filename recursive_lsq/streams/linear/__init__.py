"""Streams of linear observation equations."""
