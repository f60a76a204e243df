"""Present values, premiums, reserves and cash flows."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from decrement.actuarial.benefits import Annuity, Benefits, PerPolicy, as_benefits, names_of
from decrement.actuarial.contract import Contract
from decrement.actuarial.expected import Valuation
from decrement.actuarial.interest import Discount, Interest
from decrement.numerics.graph import ZERO, Node, leaf, maximum, total, where
from decrement.numerics.tables import SLACK
from decrement.prediction.intervals import Estimate, coefficient_gradient, critical_value, standard_error, tidy
from decrement.prediction.lives import Lives, require_lives, tabulate
from decrement.prediction.profiles import Profiles
from decrement.support.arguments import increasing, number, numbers
from decrement.support.errors import DataError, check_choice


@dataclass(frozen=True)
class _Request:
    """`formulas` gives the lines of a result; `grid` has a value of each further leaf for every point."""

    contract: Contract
    formulas: Callable[[Profiles], list[Node]]
    grid: Mapping[str, np.ndarray]
    nets_off: bool = False

    def evaluate(self, batch: Profiles, errors: bool) -> tuple[np.ndarray, np.ndarray, Any]:
        """Values, their derivatives, and the profiles for which a value could be negative."""
        batch.require_covered(self.contract.reach(batch))
        lines = self.formulas(batch)
        amounts = batch.values([terms.amount for terms in self.contract.terms(batch.basis)])
        grid = {name: values[:, None] for name, values in self.grid.items()}
        return *batch.evaluate(lines, grid, len(lines) if errors else 0), (amounts < 0).any(axis=0) | self.nets_off

    @property
    def width(self) -> int:
        return max(map(len, self.grid.values()), default=1)

    def each(self, batch: Profiles, errors: bool) -> Estimate:
        values, slopes, signed = self.evaluate(batch, errors)
        se = standard_error(coefficient_gradient(batch, slopes), batch.basis.root) if errors else None
        return Estimate(values, se, signed=signed)

    def summed(self, errors: bool, profiles: Profiles) -> tuple[np.ndarray, ...]:
        def work(batch: Profiles) -> tuple[np.ndarray, ...]:
            values, slopes, signed = self.evaluate(batch, errors)
            with np.errstate(invalid="ignore"):
                whole = values.sum(axis=-1, keepdims=True)
            return whole, coefficient_gradient(batch, slopes, summed=True), signed.sum()

        return reduce(_add, self.contract.attach(profiles).each_batch(work, self.width, "Valuing"))


@np.errstate(invalid="ignore")
def _add(first: tuple[np.ndarray, ...], second: tuple[np.ndarray, ...]) -> tuple[np.ndarray, ...]:
    return tuple(a + b for a, b in zip(first, second, strict=True))


def _by_profile(request: _Request, points: Any, lines: Any, z: float | None, profiles: Profiles) -> pd.DataFrame:
    return tabulate(request.each, points, lines, z, request.contract.attach(profiles))


def _result(
    lives: Lives, request: _Request, level: float | None, whole: bool, points: Any = None, lines: Any = None
) -> pd.DataFrame:
    check_choice("total", whole, [False, True])
    request.contract.check(lives)
    z, points, lines = critical_value(level), points or {}, lines or {}
    if not whole:
        return lives._parts.frame(partial(_by_profile, request, points, lines, z))
    # Every policy shares the estimates, so the gradients add before the error is taken: it does not average out.
    value, gradient, signed = reduce(_add, lives._parts.collect(partial(request.summed, z is not None)))
    if np.isnan(value).any():
        raise DataError("The total is undefined: some policies are worth +inf and others −inf. Give the cover a term.")
    estimate = Estimate(value, None if z is None else standard_error(gradient, lives._basis.root), signed=signed > 0)
    return tidy(None, points, lines, estimate.columns(z, bool(lives._basis.root.size)))


def value_of(contract: Contract, discount: Discount, batch: Profiles, later: Node = ZERO) -> list[Node]:
    """Each benefit's expected present value `later` from now, for a life present then."""
    at = batch.elapsed + later
    valuation = Valuation(batch.basis.causes, discount, batch.elapsed, at, at)
    return [terms.times(valuation.of(terms)) for terms in contract.terms(batch.basis)]


def _present_value(contract: Contract, discount: Discount, batch: Profiles) -> list[Node]:
    return [total(value_of(contract, discount, batch))]


def present_value(
    lives: Lives, benefits: Benefits, interest: Interest = 0, level: float | None = None, total: bool = False
) -> pd.DataFrame:
    """The expected present value of the benefits still to come, at `elapsed`: a row a profile, or one in `total`.

    `interest` is annual effective: a number, a `YieldCurve`, or a dict of spot rates by term in years.
    """
    contract, discount = Contract(as_benefits(benefits)), Discount.of(interest, require_lives(lives).unit)
    return _result(lives, _Request(contract, partial(_present_value, contract, discount), {}), level, total)


def _premium(
    contract: Contract, discount: Discount, loading: float, to_end_of_cover: bool, batch: Profiles
) -> list[Node]:
    *cover, payable = contract.terms(batch.basis)
    if to_end_of_cover:
        payable = payable.until(reduce(maximum, (terms.end for terms in cover)))
    valuation = Valuation(batch.basis.causes, discount, batch.elapsed, batch.elapsed, batch.elapsed)
    income, cost = valuation.of(payable), total(terms.times(valuation.of(terms)) for terms in cover)
    batch.require_covered(maximum(payable.reach - batch.elapsed, ZERO))
    worth = batch.values([income])[0, 0]
    for bad, reason in (
        (worth == 0, "no premium falls due after the elapsed time"),
        (worth == np.inf, "premiums have an infinite value"),
    ):
        if bad.any():
            raise DataError(
                f"There is no level premium for {batch.named(bad)}: {reason}. Change term= or the interest."
            )
    return [cost / income / (1 - loading)]


def premium(
    lives: Lives,
    benefits: Benefits,
    interest: Interest = 0,
    *,
    term: PerPolicy | None = None,
    every: float | None = None,
    loading: float = 0,
    level: float | None = None,
) -> pd.DataFrame:
    """The level premium, per unit of time, whose expected present value equals that of the benefits.

    It is paid while present, continuously or in advance `every` so often, until `term` from the origin: by default
    until the last cover ends. `loading` is the share of each premium that goes on expenses.
    """
    contract = Contract([*as_benefits(benefits), Annuity(1, term=0 if term is None else term, every=every)])
    discount, loading = Discount.of(interest, require_lives(lives).unit), number("loading", loading, least=0, below=1)
    return _result(
        lives, _Request(contract, partial(_premium, contract, discount, loading, term is None), {}), level, False
    )


def _reserve(contract: Contract, discount: Discount, outgoing: int, batch: Profiles) -> list[Node]:
    in_force = leaf("time") < batch.causes.all.certain - SLACK * (batch.elapsed + leaf("time"))
    values = value_of(contract, discount, batch, where(in_force, leaf("time"), ZERO))
    return [where(in_force, total(values[:outgoing]) - total(values[outgoing:]), ZERO)]


def reserve(
    lives: Lives,
    benefits: Benefits,
    interest: Interest = 0,
    *,
    times: Any = 0,
    premiums: Benefits | None = None,
    level: float | None = None,
    total: bool = False,
) -> pd.DataFrame:
    """Future benefits less future premiums, valued at each of `times` from now for a life still present then.

    `premiums` is what the policy pays in, such as `Annuity(875.49, term=10)`; a claim in payment has none. A payment
    due at the time itself is still to come. Once a certain exit has passed, the reserve is 0.
    """
    outgoing, incoming = as_benefits(benefits), [] if premiums is None else as_benefits(premiums, "premiums")
    contract, discount = Contract([*outgoing, *incoming]), Discount.of(interest, require_lives(lives).unit)
    points = {"time": numbers("times", times)}
    request = _Request(contract, partial(_reserve, contract, discount, len(outgoing)), points, bool(incoming))
    return _result(lives, request, level, total, points)


def _flows(contract: Contract, discount: Discount, batch: Profiles) -> list[Node]:
    """Each benefit as paid, and then each discounted."""
    now, window = batch.elapsed, (batch.elapsed + leaf("start"), batch.elapsed + leaf("end"))
    valuations = [Valuation(batch.basis.causes, each, now, now, *window) for each in (Discount(), discount)]
    return [terms.times(valuation.of(terms)) for valuation in valuations for terms in contract.terms(batch.basis)]


def _side_by_side(count: int, flows: pd.DataFrame) -> pd.DataFrame:
    paid = np.arange(len(flows)) % (2 * count) < count
    return flows[paid].assign(discounted=flows["estimate"].to_numpy()[~paid]).reset_index(drop=True)


def cash_flows(
    lives: Lives,
    benefits: Benefits,
    times: Any,
    interest: Interest = 0,
    *,
    level: float | None = None,
    total: bool = False,
) -> pd.DataFrame:
    """Expected payments by period and `benefit`: `estimate` as paid, and `discounted` to now.

    The periods run from 0 through `times`, and a last one with `end` infinite holds whatever comes later, so the
    discounted values add up to the present value. A payment on a boundary belongs to the period that ends there,
    but one in advance to the period that starts there. `level` gives the interval of `estimate`.
    """
    contract, discount = Contract(as_benefits(benefits)), Discount.of(interest, require_lives(lives).unit)
    edges = np.union1d(increasing("times", times, zero=True, infinite=True), [0.0, math.inf])
    points, lines = {"start": edges[:-1], "end": edges[1:]}, {"benefit": 2 * names_of(contract.benefits)}
    request = _Request(contract, partial(_flows, contract, discount), points)
    flows, pair = _result(lives, request, level, total, points, lines), partial(_side_by_side, len(contract.benefits))
    return pair(flows) if isinstance(flows, pd.DataFrame) else flows.map_partitions(pair)
