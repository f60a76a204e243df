"""Probabilities, durations and simulated exits for profiles, with their intervals."""
