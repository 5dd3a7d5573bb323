"""Fixing the carrier phases' ambiguities to whole cycles."""
