"""Precise products in files: SP3, clock RINEX, Bias-SINEX and ANTEX."""
