"""A Kalman filter in covariance form, for many states at a high rate. It is not public.

Most of its states are first-order Gauss-Markov. Their time update costs n² on a covariance and n³ on its
square root, so the covariance is what is kept. `prediction.predict`, `update.update` and `smoother.smooth`
are the three steps, and each can be called from Python. A covariance is held padded: see
`padded.with_padding`.
"""
