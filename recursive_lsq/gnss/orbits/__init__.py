"""Where the satellites are, and what their clocks read."""
