from pathlib import Path

import pytest

import decrement as dc


def test_a_maximum_that_shows_only_with_the_covariates_beats_a_plateau(monkeypatch):
    """Without its covariates, every start for this heavily censored problem ends on a plateau of large q."""
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    from benchmarks.problems import best_known, make_case

    case = make_case(1085)
    found = dc.Model({True: dc.GeneralizedGamma(mu=case.link)}).fit(case.data, "time", "left", False)
    assert found.loglik == pytest.approx(best_known(case), abs=1e-5, rel=0)
