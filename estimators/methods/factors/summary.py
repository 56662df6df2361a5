"""The sentences that tell what the measurement model found."""

from estimators.core.phrasing import count_of, joined, listing, number, percent
from estimators.core.result import Estimate
from estimators.engines.factor_model.diagnostics import reliabilities
from estimators.engines.factor_model.fit import MeasurementFit
from estimators.engines.factor_model.summary import limits_sentence
from estimators.engines.factor_model.warnings import NOT_CONVERGED_OPENING


def summarize(fit: MeasurementFit, estimates: list[Estimate]) -> list[str]:
    """Say how far abilities spread, how reliable the measures are, and which two abilities are most alike."""
    measures = fit.measures
    people = count_of(measures.people, "person", "people")
    if not fit.converged:
        return [
            f"{NOT_CONVERGED_OPENING} on these {people}. The numbers shown are where the search stopped, and should "
            "not be used as estimates. The warnings say what to try."
        ]
    reliability = reliabilities(fit)
    spreads = [f"{number(row.estimate)} for '{row.variable}'" for row in estimates if row.term == "factor_sd"]
    sentences = [
        f"{len(measures.names)} measures of {listing(measures.factors)} were fitted on {people}.",
        f"The standard deviation of ability is {joined(spreads)}, in the units of a factor's first measure.",
        f"Given the covariates, ability accounts for {percent(reliability.min(), 0)} to "
        f"{percent(reliability.max(), 0)} of a measure's variance, and the rest is noise.",
    ]
    if pairs := [row for row in estimates if row.term == "factor_correlation"]:
        row = max(pairs, key=lambda row: abs(row.estimate or 0))
        sentences.append(
            f"The correlation of {listing(str(row.variable).split(','))} is {number(row.estimate)}, with a standard "
            f"error of {number(row.std_error, 2)}."
        )
    return [*sentences, limits_sentence(measures)]
