"""The stochastic model: tuned constants, and the noise levels that each stream learns."""
