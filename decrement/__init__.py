"""Actuarial multiple-decrement models: fit, predict and price, with intervals."""

from decrement import datasets, plot
from decrement.actuarial.benefits import Annuity, Endowment, LumpSum
from decrement.actuarial.costs import CostDistribution, simulate_costs
from decrement.actuarial.decrement_table import decrement_table
from decrement.actuarial.from_table import model_from_table
from decrement.actuarial.interest import YieldCurve
from decrement.actuarial.money import cash_flows, premium, present_value, reserve
from decrement.actuarial.rates import dependent_rates, independent_rates
from decrement.actuarial.xtbml import read_xtbml
from decrement.crosschecking import Crosscheck, crosscheck
from decrement.empirical.aalen_johansen import aalen_johansen
from decrement.empirical.diagnostics import actual_expected, cox_snell_residuals, graduation_tests
from decrement.empirical.gehan_siddiqui import gehan_siddiqui
from decrement.empirical.life_table import life_table
from decrement.empirical.waves import monitor_wave
from decrement.estimation.penalty import Penalty
from decrement.hazards.banded import AtTimes, Piecewise, Spline
from decrement.hazards.base import Hazard
from decrement.hazards.combinations import Accelerated, Frailty, Scaled, Shifted, Spliced
from decrement.hazards.gamma import Gamma, GeneralizedGamma
from decrement.hazards.laws import Constant, Gompertz, LinearExponential, LogLogistic, LogNormal, Makeham, Weibull
from decrement.hazards.parameters import Positive, Probability, Real
from decrement.hazards.tabular import Tabular
from decrement.links.links import Offset, Proportional, QuadraticLog
from decrement.model.checking import check_hazard
from decrement.model.comparison import compare, likelihood_ratio_test, wald_tests
from decrement.model.fit import Fit
from decrement.model.model import Model
from decrement.model.ranking import rank_laws
from decrement.model.revisit import log_likelihood, profile_intervals
from decrement.model.saving import load
from decrement.prediction.lives import Lives
from decrement.prediction.simulation import simulate
from decrement.records.dates import Durations, durations, split_exposure
from decrement.records.reading import read_records
from decrement.support.errors import (
    BoundaryWarning,
    ConvergenceError,
    DataError,
    DataWarning,
    DecrementError,
    DecrementWarning,
    ExtrapolationWarning,
    MissingExtraError,
)
from decrement.support.version import __version__

__all__ = [
    "Accelerated",
    "Annuity",
    "AtTimes",
    "BoundaryWarning",
    "Constant",
    "ConvergenceError",
    "CostDistribution",
    "Crosscheck",
    "DataError",
    "DataWarning",
    "DecrementError",
    "DecrementWarning",
    "Durations",
    "Endowment",
    "ExtrapolationWarning",
    "Fit",
    "Frailty",
    "Gamma",
    "GeneralizedGamma",
    "Gompertz",
    "Hazard",
    "LinearExponential",
    "Lives",
    "LogLogistic",
    "LogNormal",
    "LumpSum",
    "Makeham",
    "MissingExtraError",
    "Model",
    "Offset",
    "Penalty",
    "Piecewise",
    "Positive",
    "Probability",
    "Proportional",
    "QuadraticLog",
    "Real",
    "Scaled",
    "Shifted",
    "Spliced",
    "Spline",
    "Tabular",
    "Weibull",
    "YieldCurve",
    "__version__",
    "aalen_johansen",
    "actual_expected",
    "cash_flows",
    "check_hazard",
    "compare",
    "cox_snell_residuals",
    "crosscheck",
    "datasets",
    "decrement_table",
    "dependent_rates",
    "durations",
    "gehan_siddiqui",
    "graduation_tests",
    "independent_rates",
    "life_table",
    "likelihood_ratio_test",
    "load",
    "log_likelihood",
    "model_from_table",
    "monitor_wave",
    "plot",
    "premium",
    "present_value",
    "profile_intervals",
    "rank_laws",
    "read_records",
    "read_xtbml",
    "reserve",
    "simulate",
    "simulate_costs",
    "split_exposure",
    "wald_tests",
]
