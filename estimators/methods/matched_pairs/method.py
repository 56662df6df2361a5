"""`matched-pairs`: the effect and its sensitivity to hidden bias, from pairs that are already made."""

import numpy as np

from estimators.core.method import Context, Example, Inputs, Method
from estimators.core.result import Notice, Result
from estimators.core.sample import Sample, SampleStep
from estimators.data.columns import is_yes_no
from estimators.data.labels import labels
from estimators.engines.pairs.binary import PairCounts
from estimators.engines.pairs.clusters import PairClusters
from estimators.engines.pairs.data import bounded_numbers, read_clusters
from estimators.engines.pairs.diagnostics import comparison_warnings, scale_warnings
from estimators.engines.pairs.estimate import (
    HEADLINE,
    TERM_LABELS,
    ComparisonSubject,
    PairComparison,
    compare_counts,
    compare_pairs,
)
from estimators.engines.pairs.figures import sensitivity_figures
from estimators.engines.pairs.summary import finding_of, finding_sentences
from estimators.engines.pairs.tables import comparison_tables
from estimators.methods.matched_pairs.data import read_pairs
from estimators.methods.matched_pairs.simulate import simulate_pairs
from estimators.methods.matched_pairs.spec import MatchedPairsSpec
from estimators.methods.matched_pairs.warnings import WARNINGS
from estimators.output.conclusion import conclude


def run(spec: MatchedPairsSpec, inputs: Inputs, context: Context) -> Result:
    """Reads the pairs, or their four counts, and compares each outcome within them."""
    if spec.counts is not None:
        counts = PairCounts(**spec.counts.model_dump())
        found = compare_counts(ComparisonSubject(), counts, spec)
        return _result([found], counts.pairs, [SampleStep("people in the pairs", 2 * counts.pairs)], [], spec)
    assert spec.dataset and spec.pair and spec.treatment  # noqa: PT018
    frame = inputs[spec.dataset]
    sample = Sample(len(frame))
    warnings: list[Notice] = []
    treated, control = read_pairs(frame, spec.pair, spec.treatment, sample, warnings)
    outcomes = {name: bounded_numbers(frame, name) for name in spec.outcomes}
    groupings = []
    if spec.cluster is not None:
        codes = read_clusters(frame, spec.cluster, np.concatenate([treated, control]), warnings)
        groupings.append(PairClusters(spec.cluster, codes[treated], codes[control]))
        warnings += scale_warnings(outcomes, {spec.cluster: labels(frame, spec.cluster)}, treated, control)
    comparisons = []
    for done, (name, values) in enumerate(outcomes.items()):
        context.progress(done / len(outcomes), "testing the outcomes")
        subject, yes_no = ComparisonSubject(name), is_yes_no(values)
        comparisons.append(compare_pairs(subject, values[treated], values[control], yes_no, groupings, spec, context))
    steps = [*sample.steps, *(found.sample_step for found in comparisons)]
    return _result(comparisons, len(treated), steps, warnings, spec)


def _result(
    comparisons: list[PairComparison],
    pairs: int,
    steps: list[SampleStep],
    warnings: list[Notice],
    spec: MatchedPairsSpec,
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
    warnings=WARNINGS,
)
