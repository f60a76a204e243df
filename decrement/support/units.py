"""Units of time."""

from decrement.support.errors import DataError, check_choice

PER_YEAR = {"day": 365.25, "week": 365.25 / 7, "month": 12.0, "quarter": 4.0, "year": 1.0}


def per_year(unit: str | None, purpose: str) -> float:
    """How many of `unit` make a year. `purpose` names what needs to know, for the error."""
    if unit is None:
        raise DataError(
            f"{purpose} is stated by the year, but the model has no unit of time. "
            'Give one, as in Model(causes, unit="day"); week, month, quarter and year also serve.'
        )
    check_choice("unit", unit, PER_YEAR)
    return PER_YEAR[unit]
