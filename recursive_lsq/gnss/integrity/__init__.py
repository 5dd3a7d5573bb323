"""What the tests say of a solution: hypotheses, exclusions, status and protection levels."""
