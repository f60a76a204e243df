"""Maximum likelihood: the terms, their sums, and Newton steps."""
