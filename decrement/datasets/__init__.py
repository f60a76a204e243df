"""A simulated claims portfolio, the Malaysian weekly counts, and the Korean study's cohort."""

from decrement.datasets.claims import claims_model, claims_truth, simulated_claims
from decrement.datasets.korea import read_korea
from decrement.datasets.malaysia import malaysia_weekly

__all__ = ["claims_model", "claims_truth", "malaysia_weekly", "read_korea", "simulated_claims"]
