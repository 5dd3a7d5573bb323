"""What an estimator hands back: estimates, tested updates and smoothed states."""
