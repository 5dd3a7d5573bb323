"""A Kalman filter in covariance form, for many states at a high rate. It is not public."""
