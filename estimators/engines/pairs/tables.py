"""The tables of comparisons of pairs: sensitivity, the four counts, and the allowance for clusters."""

import math
from collections.abc import Sequence
from dataclasses import astuple, fields

from estimators.core.phrasing import level_name
from estimators.core.result import Table
from estimators.engines.pairs.binary import PairCounts
from estimators.engines.pairs.clusters import ClusteredMean
from estimators.engines.pairs.estimate import PairComparison
from estimators.engines.pairs.numeric import PairedMean
from estimators.engines.pairs.spec import PairTestSpec
from estimators.output.frames import typed_frame

GRID_STEPS = 10
SIDE_WORDS = {"greater": "for a rise", "less": "for a fall", "two-sided": "either way"}
_SUBJECT_TYPES = {"variable": "str", "model": "str"}


def comparison_tables(comparisons: Sequence[PairComparison], spec: PairTestSpec) -> dict[str, Table]:
    """The table `sensitivity`, with `pair_counts` and `clustered` where a comparison has them."""
    gammas = sorted(set(spec.gammas)) if spec.gammas else gamma_grid(comparisons)
    rows = [
        (*astuple(found.subject), gamma, *(found.test.upper_p(side, gamma) for side in (spec.exact_side, "two-sided")))
        for found in comparisons
        if found.test is not None
        for gamma in gammas
    ]
    types = _SUBJECT_TYPES | dict.fromkeys(("gamma", "p_upper", "p_upper_two_sided"), "float64")
    tables = {
        "sensitivity": Table(
            typed_frame(rows, types),
            "Sensitivity to hidden bias",
            "The largest p-value of the exact test if something unmeasured made one member of a pair up to Γ times as "
            "likely, in odds, to be treated.",
            labels={
                "gamma": "Γ",
                "p_upper": f"Largest p-value {SIDE_WORDS[spec.exact_side]}",
                "p_upper_two_sided": "Largest two-sided p-value",
            },
            keys=(*_SUBJECT_TYPES, "gamma"),
        )
    }
    if counted := [astuple(found.subject) + astuple(found.counts) for found in comparisons if found.counts]:
        cells = tuple(cell.name for cell in fields(PairCounts))
        tables["pair_counts"] = Table(
            typed_frame(counted, _SUBJECT_TYPES | dict.fromkeys(cells, "int64")),
            "Pairs by who had the outcome",
            "The test compares the pairs in which only the treated member had it with those in which only the control "
            "did.",
            counts=cells,
            keys=tuple(_SUBJECT_TYPES),
            sums=(),
        )
    if clustered := [(found, found.clustered) for found in comparisons if found.clustered]:
        tables["clustered"] = _clustered_table(clustered, spec.level)
    return tables


def _clustered_table(comparisons: Sequence[tuple[PairComparison, ClusteredMean]], level: float) -> Table:
    records = [
        (*astuple(found.subject), found.pairs, own.effective_clusters, own.design_effect, *astuple(own.mean))
        for found, own in comparisons
    ]
    shared = ", or else ".join(dict.fromkeys(own.shared for _, own in comparisons))
    measures = ("effective_clusters", "design_effect", *(field.name for field in fields(PairedMean)))
    return Table(
        typed_frame(records, _SUBJECT_TYPES | {"pairs": "int64"} | dict.fromkeys(measures, "float64")),
        "Allowing for clusters",
        f"Treated minus control, with a {level_name(level)} interval that lets people who share "
        f"{shared} be alike. The design effect is its variance over that of independent pairs.",
        counts=("pairs",),
        keys=tuple(_SUBJECT_TYPES),
        sums=(),
    )


def gamma_grid(comparisons: Sequence[PairComparison]) -> list[float]:
    """Round steps from 1 to past the largest threshold."""
    rows = (row for found in comparisons for row in found.estimates if row.term.startswith("gamma_threshold"))
    reach = max([0.5, *(1.3 * (row.estimate - 1) for row in rows if row.estimate)]) / GRID_STEPS
    unit = 10.0 ** math.floor(math.log10(reach))
    step = next(unit * multiple for multiple in (1, 2, 2.5, 5, 10) if unit * multiple >= reach)
    return [round(1 + step * count, 6) for count in range(GRID_STEPS + 1)]
