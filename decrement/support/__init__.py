"""Errors, units, optional extras and progress: what every layer needs."""
