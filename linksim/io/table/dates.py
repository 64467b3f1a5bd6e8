"""Dates and times of day in any usual spelling. They label the rows, and show which way time runs."""

import re
from collections.abc import Sequence

import numpy as np

# How each month begins in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    "jan|ene|gen",
    "feb|f[eé]v",
    "m[aä]r|mrz|mrt",
    "a[pvb]r",
    "ma[yig]|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|ao[uû]|ago",
    "se[pt]",
    "o[ckt]t|out",
    "nov",
    "d[eéi][cz]",
)
_MONTH = rf"(?<![^\W\d])(?:{'|'.join(_MONTHS)})[^\W\d]{{0,7}}"
_DAY = r"\d{1,4}(?:st|nd|rd|th|er)?"
_BETWEEN = r"(?:[-/., ]{0,2}| de )"
_DATE = "|".join(
    (
        r"\d{1,4}(?:[-/]|\. ?)\d\d?(?:[-/]|\. ?)\d{1,4}\.?",
        r"\d{4}(?:[-/]|[- ]?[qwmh])\d\d?",
        r"\d\d?/\d\d?(?:\d\d)?|\d\d-\d{4}|[qh]\d[- /]\d{2,4}|\d{8}t\d{4,6}z?",
        r"\d{4}[\u5e74\ub144] ?\d\d?[\u6708\uc6d4](?: ?\d\d?[\u65e5\uc77c])?",
        rf"(?:{_DAY}{_BETWEEN})?{_MONTH}{_BETWEEN}{_DAY}(?:,? \d{{2,4}})?",
        rf"{_DAY}{_BETWEEN}{_MONTH}\.?",
    )
)
_TIME = r"(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))?(?:[.,:]\d+)?(?:\s?([ap])\.?m\.?)?(?: ?(?:z|[a-z]{3,4}|[-+]\d\d:?\d\d))?"
_WEEKDAY = r"(?:mo|tu|we|th|fr|sa|su|di|mi|do|so|lu|ma|me|je|ju|ve|vi|gi)[^\W\d]{0,8}\.?,? "
_STAMP = re.compile(rf"(?:{_WEEKDAY})?(?:{_DATE})(?:(?:[ t_]|, | at | +){_TIME}(?: \d{{4}})?)?|{_TIME}", re.IGNORECASE)
_ORDERS = {"year first": (0, 1, 2), "month first": (2, 0, 1), "day first": (2, 1, 0)}


def is_date(cell: str) -> bool:
    return bool(_STAMP.fullmatch(cell))


def direction_of(labels: Sequence[str]) -> int:
    """1 if time runs forwards, -1 if backwards, and 0 if the labels do not show it.

    Of day, month and year, that order counts in which the rows lie closest together.
    """
    fields = [_fields(label.lower()) for label in labels]
    candidates = []
    for order in _ORDERS.values():
        days = np.array([_days(*own, order) for own in fields])
        steps = np.diff(days[np.isfinite(days)])
        if steps.any():
            candidates.append(
                (np.count_nonzero(np.isnan(days)), np.abs(steps).sum(), np.sign(steps[steps != 0]).mean())
            )
    share = min(candidates)[2] if candidates else 0
    return int(np.sign(share)) if abs(share) > 0.5 else 0


def _fields(label: str) -> tuple[list[str], int, float]:
    """The numbers of the date, the month if it is named, and the time of day in days."""
    time = 0.0
    if found := re.search(_TIME, label):
        hours = float(found[1]) % 12 + 12 * (found[4] == "p") if found[4] else float(found[1])
        time = (hours + int(found[2]) / 60 + float((found[3] or "0").replace(",", ".")) / 3600) / 24
        label = label.replace(found[0], " ")
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)t(\d+)z?", label):
        return list(compact.groups()[:3]), 0, float(f"0.{compact[4]}")
    name = (re.findall(_MONTH, label) or [""])[-1]  # A weekday may begin like a month.
    month = next((number for number, starts in enumerate(_MONTHS, 1) if re.match(starts, name)), 0)
    return re.findall(r"\d{1,8}", label), month, time


def _days(numbers: list[str], month: int, time: float, order: tuple[int, int, int]) -> float:
    """NaN where `order` cannot be meant."""
    values = [int(number) for number in numbers]
    year_first = len(numbers[0]) == 4 or (order[0] == 0 and len(numbers[-1]) < 4) if numbers else False
    if month:
        year, day = ([*values, 1] if year_first else [*values[::-1], 1])[:2] if values else (0, 1)
    elif len(values) == 3:
        year, month, day = values if year_first else (values[place] for place in order)
    elif len(values) == 2:  # A year, and a month, a week or a quarter.
        year, part = values if year_first or (order[1] == 1 and len(numbers[1]) < 4) else values[::-1]
        return 372 * year + 7 * part + time
    else:
        return np.nan if values else time
    return 372 * year + 31 * month + day + time if 1 <= month <= 12 and 1 <= day <= 31 else np.nan
