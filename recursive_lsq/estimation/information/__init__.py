"""The square-root information form: all that is known of the states, and the arithmetic on it."""
