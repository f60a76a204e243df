"""Covariates: how columns become the terms of a regression."""
