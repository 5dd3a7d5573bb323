"""From an epoch's signals to observation equations. `kinds.OBSERVATION_KINDS` lists them."""
