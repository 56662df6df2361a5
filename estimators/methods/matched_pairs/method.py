"""`matched-pairs`: the effect and its sensitivity to hidden bias, from pairs that are already made."""

from collections.abc import Iterator
from typing import Annotated, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from estimators.core.arrays import Ints
from estimators.core.errors import DataError
from estimators.core.method import Context, Example, Inputs, Method
from estimators.core.phrasing import count_of, listing, rows
from estimators.core.result import Notice, Result
from estimators.core.sample import Sample, SampleStep
from estimators.core.spec import ColumnName, ColumnUse, DatasetId, Part, YesNoColumn, uses
from estimators.data.answers import yes_no
from estimators.data.columns import is_yes_no
from estimators.data.labels import labels
from estimators.engines.pairs.binary import PairCounts
from estimators.engines.pairs.clusters import Clusters, read_clusters
from estimators.engines.pairs.comparison import (
    HEADLINE,
    TERM_LABELS,
    Comparison,
    Subject,
    compare_counts,
    compare_pairs,
)
from estimators.engines.pairs.findings import finding_of, finding_sentences
from estimators.engines.pairs.presentation import comparison_tables, sensitivity_figures
from estimators.engines.pairs.spec import PairTestSpec
from estimators.engines.pairs.values import bounded_numbers
from estimators.engines.pairs.warnings import comparison_warnings, scale_warnings
from estimators.methods.matched_pairs.simulate import simulate_pairs
from estimators.output.conclusion import conclude
from estimators.output.warnings import note

Count = Annotated[int, Field(ge=0, le=10**9)]


class Counts(Part):
    """The pairs by who had a yes/no outcome."""

    neither: Count
    """Pairs in which neither member had it."""
    control_only: Count
    """Pairs in which only the control had it."""
    treated_only: Count
    """Pairs in which only the treated member had it."""
    both: Count
    """Pairs in which both had it."""

    @model_validator(mode="after")
    def _some_pair(self) -> Self:
        if not (self.neither or self.control_only or self.treated_only or self.both):
            raise ValueError("All four counts are 0. Give at least one pair.")
        return self


class MatchedPairsSpec(PairTestSpec):
    """Either a dataset with a row for each person, or the four counts of a yes/no outcome."""

    dataset: DatasetId | None = None
    """The id of an uploaded dataset with a row for each member of a pair."""
    pair: ColumnName | None = None
    """The column that names each row's pair. Rows where it is empty are unmatched, and set aside."""
    treatment: YesNoColumn | None = None
    """The yes/no column that marks the treated member of each pair."""
    counts: Counts | None = None
    """In place of a dataset: the pairs by who had a yes/no outcome."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = {name: bool(getattr(self, name)) for name in ("dataset", "pair", "treatment", "outcomes")}
        if self.counts is not None and (any(given.values()) or self.cluster):
            extra = listing(name for name in (*given, "cluster") if getattr(self, name))
            raise ValueError(f"'counts' stands in place of a dataset. Leave out {extra}.")
        if self.counts is None and not all(given.values()):
            lacking = listing(name for name in given if not given[name])
            raise ValueError(f"Give {lacking}, or else give only 'counts'.")
        treatment = str(self.treatment)
        if self.counts is None and (self.pair == treatment or {self.pair, treatment} & set(self.outcomes)):
            raise ValueError("'pair', 'treatment' and 'outcomes' must name different columns.")
        if self.cluster is not None and self.cluster in (treatment, *self.outcomes):
            raise ValueError("'cluster' names groups such as schools. It cannot be the treatment or an outcome.")
        return self

    def columns(self) -> Iterator[ColumnUse]:
        if self.dataset is not None:
            yield from uses("pair", self.dataset, self.pair, "label")
            yield from uses("cluster", self.dataset, self.cluster, "label")
            yield from uses("treatment", self.dataset, self.treatment, "yes_no")
            yield from uses("outcomes", self.dataset, self.outcomes, "number")


def run(spec: MatchedPairsSpec, inputs: Inputs, context: Context) -> Result:
    if spec.counts is not None:
        counts = PairCounts(**spec.counts.model_dump())
        found = compare_counts(Subject(), counts, spec)
        return _result([found], counts.pairs, [SampleStep("people in the pairs", 2 * counts.pairs)], [], spec)
    assert spec.dataset and spec.pair and spec.treatment  # noqa: PT018
    frame = inputs[spec.dataset]
    sample = Sample(len(frame))
    warnings: list[Notice] = []
    treated, control = _members(frame, spec.pair, spec.treatment, sample, warnings)
    outcomes = {name: bounded_numbers(frame, name) for name in spec.outcomes}
    groupings = []
    if spec.cluster is not None:
        codes = read_clusters(frame, spec.cluster, np.concatenate([treated, control]), warnings)
        groupings.append(Clusters(spec.cluster, codes[treated], codes[control]))
        warnings += scale_warnings(outcomes, {spec.cluster: labels(frame, spec.cluster)}, treated, control)
    comparisons = []
    for done, (name, values) in enumerate(outcomes.items()):
        context.progress(done / len(outcomes), "testing the outcomes")
        found = compare_pairs(
            Subject(name), values[treated], values[control], is_yes_no(values), groupings, spec, context
        )
        sample.steps.append(SampleStep("outcome present for both members", 2 * found.pairs, name))
        comparisons.append(found)
    return _result(comparisons, len(treated), sample.steps, warnings, spec)


def _members(
    frame: pd.DataFrame, pair: str, treatment: YesNoColumn, sample: Sample, warnings: list[Notice]
) -> list[Ints]:
    """The rows of the treated members and of their controls, in the order of the pairs."""
    pairs, treated = labels(frame, pair), yes_no(frame, treatment)
    sample.keep("in a pair", pairs.present)
    if sample.size == 0:
        raise DataError(f"Column '{pair}' is empty in every row. Choose the column that names pairs.", code="no_pairs")
    if (unknown := pairs.present & np.isnan(treated)).any():
        message = f"Column '{treatment}' is empty in {rows(unknown)}. Say for each member of a pair who was treated."
        raise DataError(message, code="missing_treatment")
    sides = [np.flatnonzero(pairs.present & (treated == side)) for side in (1, 0)]
    broken = np.any([np.bincount(pairs.codes[side], minlength=len(pairs.names)) != 1 for side in sides], axis=0)
    if broken.any():
        raise DataError(
            f"Each value of '{pair}' needs one treated row and one control. That fails for "
            f"{count_of(int(broken.sum()), 'pair')}, such as '{pairs.names[broken][0]}', in "
            f"{rows(pairs.present & broken[pairs.codes])}. Correct those rows, or leave their '{pair}' empty.",
            code="invalid_pairs",
        )
    if not pairs.present.all():
        message = f"Column '{pair}' is empty in {rows(~pairs.present)} of {len(frame):,}. They are in no estimate."
        warnings.append(note("unpaired_rows", message))
    return [side[np.argsort(pairs.codes[side])] for side in sides]


def _result(
    comparisons: list[Comparison], pairs: int, steps: list[SampleStep], warnings: list[Notice], spec: MatchedPairsSpec
) -> Result:
    return conclude(
        finding_sentences(comparisons, spec),
        findings=[finding_of(found, spec) for found in comparisons],
        estimates=[row for found in comparisons for row in found.estimates],
        diagnostics={"pairs": pairs},
        sample=steps,
        warnings=[*warnings, *comparison_warnings(comparisons, spec, None)],
        tables=comparison_tables(comparisons, spec),
        figures=sensitivity_figures(comparisons, spec, {}),
    )


METHOD = Method(
    name="matched-pairs",
    title="Matched pairs",
    question="Did the treated fare differently from their matched controls, and could hidden bias explain it?",
    description=(
        "Compares each treated person with one matched control. The finding is the difference in rates or in means. A "
        "yes/no outcome also gets McNemar's exact test and the number of outcomes attributable to treatment, and a "
        "numeric one the signed-rank test and the typical shift. Those tests give the size of hidden bias that would "
        "explain a difference."
    ),
    assumptions=(
        "The pairs were made without looking at the outcomes, and nobody is in two of them.",
        "Either member of a pair was equally likely to be the treated one. The sensitivity analysis relaxes this.",
        "One person's treatment does not change another's outcome.",
        "For the bounds on the attributable effect, treatment moves nobody's outcome against the direction tested.",
    ),
    reference="Rosenbaum (2002), Attributing effects to treatment in matched observational studies, JASA 97(457).",
    spec=MatchedPairsSpec,
    run=run,
    example=Example(
        request={"dataset": "pairs", "pair": "pair", "treatment": "tutored", "outcomes": ["graduated", "score"]},
        tables=lambda: {"pairs": simulate_pairs()},
        truth="Tutoring raises the chance of graduating by 8 percentage points, and the score by 3 points.",
    ),
    labels=TERM_LABELS | {"pairs": "Matched pairs"},
    headline=HEADLINE,
)
