"""The receiver filter, from its start to the smoother."""
