"""Precise orbits, clocks, biases and antennas, from product files and correction streams."""
