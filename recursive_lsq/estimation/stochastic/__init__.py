"""Learning and checking the stochastic model: variance components, likelihood fits and CUSUM tests."""
