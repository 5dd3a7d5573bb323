"""Time, frames, signals and observations: what every other part of the GNSS code is written in."""
