"""Against R's flexsurv, polished by exact Newton steps."""

import cohorts
import pandas as pd
import pytest

REFERENCE = cohorts.reference("fits")


@pytest.mark.parametrize("name", REFERENCE)
def test_a_public_cohort_is_fitted_from_default_starts(name, data_folder):
    model, data, arguments = getattr(cohorts, name)(data_folder)
    fit, causes = model.fit(data, **arguments), REFERENCE[name]["causes"]
    rows = [{"cause": cause, **row} for cause, known in causes.items() for row in known["coefficients"]]
    known = pd.DataFrame(rows).set_index(["cause", "parameter", "term"])
    found = fit.coefficients.reindex(known.index)
    assert (len(data), len(fit.coefficients)) == (REFERENCE[name]["rows"], len(known))
    assert dict(fit.events) == {cause: known["events"] for cause, known in causes.items()}
    assert fit.loglik == pytest.approx(sum(cause["loglik"] for cause in causes.values()), abs=1e-5, rel=0)
    assert ((found.estimate - known.estimate).abs() / known.se < 1e-3).all()
    assert ((found.se / known.se - 1).abs() < 1e-4).all()
