"""The public cohorts, refitted with lifelines."""

import cohorts
import pytest

import decrement as dc


@pytest.mark.parametrize("name", ["korea", "oldmort", "us_lapse", "fr_disability"])
def test_lifelines_reaches_the_same_maximum_from_its_own_starts(name, data_folder):
    pytest.importorskip("lifelines")
    model, data, arguments = getattr(cohorts, name)(data_folder)
    check = dc.crosscheck(model.fit(data, **arguments), data)
    assert check.agrees and not check.causes["note"].any(), check
    assert check.causes["difference"].abs().max() < 1e-5
    assert check.coefficients[["difference_in_se", "se_relative_difference"]].abs().max(axis=None) < 1e-4
