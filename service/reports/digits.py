"""How many digits a reader needs, and how names read as words."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from estimators.core.phrasing import number
from estimators.core.result import SMALLEST_GROUP

EMPTY = "–"

_COMMON_NAMES = {
    "ci_high": "Interval, high",
    "ci_low": "Interval, low",
    "df": "Degrees of freedom",
    "first_stage_f": "First-stage F",
    "j_statistic": "J statistic",
    "n": "N",
    "n_left": "N, left",
    "n_right": "N, right",
    "p_value": "p-value",
    "sd": "Standard deviation",
    "std_dev": "Standard deviation",
    "std_error": "Standard error",
}


def capitalized(text: str) -> str:
    """With a capital first, unless the text opens with a symbol such as `p-value` or `χ²`."""
    is_word = text[:2].isascii() and (text[:2].isalpha() or text[:2] == "a ")
    return text[0].upper() + text[1:] if is_word else text


def readable(name: str, labels: Mapping[str, str]) -> str:
    """The heading for one of our own names. A user's names are shown as they wrote them."""
    return capitalized(labels.get(name) or _COMMON_NAMES.get(name) or _spelt_out(name))


def _spelt_out(name: str) -> str:
    """`robust_std_error` as `robust standard error`."""
    first, _, rest = name.partition("_")
    if (ending := _COMMON_NAMES.get(rest)) and len(rest) > 2:
        return f"{first} {ending[0].lower()}{ending[1:]}"
    return name.replace("_", " ")


def p_value(value: float | None) -> str:
    if value is None or math.isnan(value):
        return EMPTY
    if value < 0.001:
        return "< 0.001"
    # 0.0496 must not read as 0.050.
    crosses = any(value != mark and round(value, 3) == mark for mark in (0.01, 0.05, 0.1))
    return f"{value:.{4 if crosses else 3}f}"


def is_p_value(name: str) -> bool:
    return "p_value" in name or name in ("p", "p_upper", "p_lower")


def scalar(value: Any, digits: int = 3) -> str:
    """Any one value, by itself."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return EMPTY
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, int | float):
        return str(value)
    # A rate of 0.9996 must not read as perfect, unless it is off by rounding alone.
    if abs(value - 1) < 1e-8:
        return "1"
    while digits < 8 and value != 1 and float(f"{value:.{digits}g}") == 1:
        digits += 1
    return _with_minus(number(value, digits))


def fixed(value: float | None, decimals: int) -> str:
    if value is None or not math.isfinite(value) or abs(value) >= 1e15 or decimals > 7:
        return scalar(value)
    return _with_minus(f"{value:z,.{decimals}f}")


def shared_decimals(estimate: float | None, low: float | None, high: float | None) -> int:
    """For an estimate and its interval: three digits of the largest, and at least two of the interval's width."""
    known = [value for value in (estimate, low, high) if value is not None and math.isfinite(value)]
    if all(value == round(value) for value in known):
        return 0
    largest, width = max(map(abs, known)), max(known) - min(known)
    decimals = 2 - _magnitude(largest)
    if width > 1e-9 * largest:
        decimals = max(decimals, min(decimals + 3, 1 - _magnitude(width)))
    return max(0, decimals)


def column_format(name: str, values: Sequence[Any], *, counts: bool = False) -> Callable[[Any], str]:
    """One format for a column, so that its decimal points line up wherever its numbers are of like size."""
    sizes = sorted(abs(value) for value in values if is_number(value) and value and math.isfinite(value))
    written = _by_size(name, sizes)
    if not counts and all(1900 <= size <= 2100 for size in sizes):  # They may be years.
        return lambda value: written(value).replace(",", "") if is_number(value) else written(value)
    return written


def _by_size(name: str, sizes: Sequence[float]) -> Callable[[Any], str]:
    if is_p_value(name) and all(size <= 1 for size in sizes):
        return lambda value: p_value(value) if is_number(value) else scalar(value)
    if not sizes:
        return scalar
    exact = next((places for places in range(3) if all(round(size, places) == size for size in sizes)), None)
    if exact is not None:
        return lambda value: fixed(value, exact)
    if name.endswith("cutoff"):
        return lambda value: scalar(value, 6)
    typical = sizes[len(sizes) // 2]
    if sizes[-1] < 1e-4 or sizes[-1] > 300 * typical or sizes[len(sizes) // 5] < typical / 30:
        return lambda value: "0" if value is not None and abs(value) < 1e-12 * sizes[-1] else scalar(value)
    decimals = max(0, 3 if sizes[-1] == 1 else 2 - _magnitude(sizes[-1]), 1 - _magnitude(typical))
    return lambda value: fixed(value, decimals)


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def is_small(count: Any) -> bool:
    """Whether a count is of one to nine people. A group of nobody gives nobody away."""
    return is_number(count) and 0 < count < SMALLEST_GROUP


def _magnitude(size: float) -> int:
    return math.floor(math.log10(size))


def _with_minus(text: str) -> str:
    return "−" + text[1:] if text.startswith("-") else text
