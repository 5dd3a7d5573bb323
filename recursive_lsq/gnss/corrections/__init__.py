"""Sources of corrections: none, a base station, or precise products."""
