"""Reading each of the two designs, over all the rows of the people's dataset."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats, Ints
from estimators.core.errors import EstimationError
from estimators.core.method import Context, Inputs
from estimators.core.phrasing import listing
from estimators.core.result import Notice
from estimators.core.sample import Sample
from estimators.data.answers import yes_no
from estimators.data.columns import numbers
from estimators.data.labels import labels, unique_ids
from estimators.engines.admissions.cutoffs import sharp_samples
from estimators.engines.admissions.data import read_enrolment
from estimators.engines.admissions.market import Market, pick
from estimators.engines.admissions.mechanism import Mechanism, run_mechanism
from estimators.methods.latent_rd.controls import admissions_controls
from estimators.methods.latent_rd.spec import Cutoff, LatentRdSpec
from estimators.methods.latent_rd.study import Applications
from estimators.output.warnings import caution


@dataclass(frozen=True)
class Design:
    """`enrolled` is -1 where it is unknown. `controls` are sets of columns; a set of several is the indicators of
    one category each, with the base first."""

    schools: tuple[str | None, ...]
    market: Ints
    assignment: Ints
    enrolled: Ints
    applications: Applications
    controls: list[dict[str, Floats]]
    identifiers: dict[str, pd.Series]


def read_design(spec: LatentRdSpec, inputs: Inputs, sample: Sample, context: Context, warnings: list[Notice]) -> Design:
    if spec.cutoff is not None:
        return _single_cutoff(spec.cutoff, inputs[spec.cutoff.dataset], spec.id, sample)
    return _whole_market(spec, inputs, sample, context, warnings)


def _single_cutoff(cutoff: Cutoff, frame: pd.DataFrame, id_column: str | None, sample: Sample) -> Design:
    running = (numbers(frame, cutoff.running) - cutoff.value) * (1 if cutoff.treated_side == "above" else -1)
    sample.keep("running variable present", ~np.isnan(running))
    clears = running >= 0
    if clears[sample.mask].all() or not clears.any():
        raise EstimationError(
            f"Column '{cutoff.running}' has no scores on one side of {cutoff.value:g}, so there is nobody to "
            "compare with. Check the cutoff's 'value' and its units.",
            code="empty_side",
        )
    treated = clears if cutoff.treatment is None else np.nan_to_num(yes_no(frame, cutoff.treatment), nan=-1)
    zeros = np.zeros(len(frame), dtype=np.int64)
    applications = Applications(
        person=np.arange(len(frame)),
        assignment=zeros + 1,
        value=running,
        running=running,
        clears=clears,
        sharp=zeros == 0,
        next_best=zeros,
        score=zeros,
        score_names=(f"'{cutoff.running}'",),
        lotteries=(False,),
    )
    identifiers = {"id": unique_ids(frame, id_column).text()}
    return Design((None, None), zeros, clears.astype(np.int64), treated.astype(np.int64), applications, [], identifiers)


def _whole_market(
    spec: LatentRdSpec, inputs: Inputs, sample: Sample, context: Context, warnings: list[Notice]
) -> Design:
    assert spec.admissions is not None
    assert spec.enrolled is not None
    mechanism = run_mechanism(spec.admissions, inputs, spec.seed, context, warnings)
    market = mechanism.market
    by_row = np.argsort(market.people.row)
    enrolled = read_enrolment(spec.admissions, inputs, market, spec.enrolled, warnings)
    applications = _applications(mechanism)
    scored = applications.person[~np.isnan(applications.value)]
    sample.keep("ranked a school and has its tie-breaker", np.bincount(scored, minlength=len(by_row)) > 0)
    with_cutoff = np.isin(np.arange(len(market.intakes.names)) + 1, applications.assignment[applications.sharp])
    if not with_cutoff.all():
        message = (
            f"There is no cutoff at {listing(market.intakes.names[~with_cutoff])}, which turned nobody away or "
            "admitted nobody. Such a school is compared with no offer only, and by the model alone."
        )
        warnings.append(caution("school_without_cutoff", message))
    frame = inputs[spec.people_dataset]
    ids = market.people.ids.text(by_row) if spec.id is None else labels(frame, spec.id).text()
    return Design(
        schools=(None, *market.intakes.names),
        market=market.people.market.codes[by_row],
        assignment=mechanism.implied_school[by_row] + 1,
        enrolled=enrolled[by_row] + 1,
        applications=applications,
        controls=[{name: column[by_row] for name, column in each.items()} for each in admissions_controls(market)],
        identifiers={"market": market.people.market.text(by_row), "id": ids},
    )


def _applications(mechanism: Mechanism) -> Applications:
    market, qualification = mechanism.market, mechanism.qualification
    choices = market.choices
    sharp, next_best = np.zeros(len(choices), dtype=bool), np.zeros(len(choices), dtype=np.int64)
    for sample in sharp_samples(market, qualification):
        sharp[sample.choice], next_best[sample.choice] = True, sample.next_best + 1
    score, names, lotteries = _scores(market)
    return Applications(
        person=market.people.row[choices.applicant],
        assignment=choices.school + 1,
        value=-market.ranking.value,
        running=qualification.running,
        clears=qualification.clears,
        sharp=sharp,
        next_best=next_best,
        score=pick(score, choices.intake, -1),
        score_names=names,
        lotteries=lotteries,
    )


def _scores(market: Market) -> tuple[Ints, tuple[str, ...], tuple[bool, ...]]:
    """Each intake's score. A tie-breaker that is not shared is a score at each school, and a lottery in each market."""
    intakes = market.intakes
    found: dict[tuple[str, bool, int], int] = {}
    codes = []
    for tie_breaker, school, place in zip(intakes.tie_breaker, intakes.school, intakes.market, strict=True):
        rule = market.tie_breakers[tie_breaker]
        name = f"'{rule.spec.column}'" + ("" if rule.shared else f" at '{intakes.names[school]}'")
        codes.append(found.setdefault((name, rule.spec.lottery, place if rule.spec.lottery else 0), len(found)))
    return np.array(codes), tuple(key[0] for key in found), tuple(key[1] for key in found)
