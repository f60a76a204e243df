"""Recorded formulas, their derivatives, integrals and roots. Nothing here knows of hazards or records."""
