"""From a design's samples to its rows of the table, each figure with its Monte Carlo error."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from validation.design import Design
from validation.sampling import Drawn

HEADER = (
    "| method | design | quantity | samples | bias | RMSE | mean SE ÷ spread | coverage or rate, % | target |\n"
    "|---|---|---|---|---|---|---|---|---|"
)
# The least and the greatest share of errors, and the band as written for an interval and for a test.
BANDS: dict[str, tuple[float, float, str, str]] = {
    "nominal": (0.03, 0.07, "93–97", "3–7"),
    "conservative": (0, 0.07, "≥ 93", "≤ 7"),
    "approximate": (0.03, 0.10, "90–97", "3–10"),
}


def rows(design: Design, samples: Sequence[Drawn]) -> Iterator[str]:
    by_name: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for observation in (observation for sample in samples for observation in sample or ()):
        by_name[observation["name"]].append(observation)
    if None in samples:
        by_name["refused, with a message"] = [{"happened": sample is None, "target": None} for sample in samples]
    for name, seen in by_name.items():
        is_interval, target = "covered" in seen[0], seen[0]["target"]
        outcomes = [o[key] for o in seen if o[key := "covered" if is_interval else "happened"] is not None]
        answered = len(outcomes) or sum(o.get("estimate") is not None for o in seen)
        count = f"{answered:,}" + ("" if answered >= design.samples else f" of {design.samples:,}")
        accuracy = _accuracy(seen) if is_interval else ("", "", "")
        cells = (
            design.method,
            design.name,
            name,
            count,
            *accuracy,
            _rate(outcomes),
            verdict(outcomes, is_interval, target),
        )
        yield f"| {' | '.join(cells)} |"


def verdict(outcomes: Sequence[bool], is_interval: bool, target: str | None) -> str:
    """A rate meets its band if it lies within two Monte Carlo errors of it."""
    if target is None:
        return ""
    if not outcomes:
        return "**missed**"
    errors = 1 - float(np.mean(outcomes)) if is_interval else float(np.mean(outcomes))
    slack = 2 * math.sqrt(0.05 * 0.95 / len(outcomes))
    fewest, most, *band = BANDS[target]
    met = fewest - slack <= errors <= most + slack
    return f"{band[not is_interval]}: {'met' if met else '**missed**'}"


def _rate(outcomes: Sequence[bool]) -> str:
    if not outcomes:
        return ""
    rate = float(np.mean(outcomes))
    return f"{100 * rate:.1f} ± {100 * math.sqrt(rate * (1 - rate) / len(outcomes)):.1f}"


def _accuracy(seen: Sequence[dict[str, Any]]) -> tuple[str, str, str]:
    errors = np.array([o["estimate"] - o["truth"] for o in seen if o["estimate"] is not None])
    if len(errors) < 2 or not (spread := errors.std(ddof=1)):
        return "", "", ""
    root, rmse = math.sqrt(len(errors)), math.sqrt(np.mean(errors**2))
    bias = _with_error(errors.mean(), spread / root)
    accuracy = _with_error(rmse, (errors**2).std(ddof=1) / (2 * rmse * root))
    if not (reported := [o["std_error"] for o in seen if o["std_error"] is not None]):
        return bias, accuracy, ""
    # By the delta method, with no appeal to normality, the spread's relative error is sd(e²) / (2·var(e)·√n).
    ratio, relative = np.mean(reported) / spread, ((errors - errors.mean()) ** 2).std() / (2 * spread**2 * root)
    return bias, accuracy, f"{ratio:.2f} ± {ratio * relative:.2f}"


def _with_error(value: float, error: float) -> str:
    decimals = max(0, -math.floor(math.log10(error))) if error > 0 else 3
    return f"{round(value, decimals) + 0:.{decimals}f} ± {error:.{decimals}f}"
