"""`assignment`: replay a centralized assignment, check it against the real offers, and try other rules."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from estimators.core.method import Context, Example, Inputs, Method
from estimators.core.phrasing import count_of, percent
from estimators.core.result import Notice, Result, Table
from estimators.core.sample import Sample
from estimators.core.spec import ColumnUse, Spec
from estimators.engines.admissions import tables
from estimators.engines.admissions.cutoffs import replay_cutoffs
from estimators.engines.admissions.figures import cutoff_figures, rank_figure, reform_figures
from estimators.engines.admissions.market import UNRANKED, Market
from estimators.engines.admissions.mechanism import Mechanism, run_mechanism
from estimators.engines.admissions.reforms import Counterfactual, replay_reforms
from estimators.engines.admissions.simulate import EXAM_ADMISSIONS, exam_district, tier_blocks
from estimators.engines.admissions.spec import Admissions, Reforms, reform_columns
from estimators.engines.admissions.tables import reform_tables
from estimators.output.conclusion import conclude


class AssignmentSpec(Spec):
    """Replay a centralized assignment."""

    admissions: Admissions
    """The applicants, the schools and the rules to replay."""
    reforms: Reforms = Field([])
    """Other rules to replay on the same applicants, lists and scores."""

    @model_validator(mode="after")
    def _reforms_can_be_read(self) -> Self:
        if any(reform.by or any(block.column for block in reform.seat_blocks or ()) for reform in self.reforms):
            self.admissions.require_applicants("the columns that the reforms name")
        return self

    def columns(self) -> Iterator[ColumnUse]:
        yield from self.admissions.columns()
        yield from reform_columns(self.reforms, self.admissions)


def assign(spec: AssignmentSpec, inputs: Inputs, context: Context) -> Result:
    warnings: list[Notice] = []
    mechanism = run_mechanism(spec.admissions, inputs, spec.seed, context.part(0, 0.6), warnings, any_size=True)
    reforms = replay_reforms(spec.reforms, spec.admissions, inputs, mechanism, context.part(0.6, 0.9), warnings)
    context.progress(0.9, "writing the tables")
    cutoffs = _cutoffs(mechanism)
    diagnostics = _diagnostics(mechanism)
    ranks = rank_figure(mechanism.market, mechanism.replay.choice)
    return conclude(
        _summary(mechanism, diagnostics, reforms),
        diagnostics=diagnostics,
        sample=_sample(mechanism.market).steps,
        warnings=warnings,
        tables=_tables(mechanism, cutoffs, reforms),
        figures=cutoff_figures(cutoffs) | ranks | reform_figures(reforms),
    )


def _cutoffs(mechanism: Mechanism) -> pd.DataFrame:
    market = mechanism.market
    frame = tables.cutoffs_frame(market, mechanism.cutoffs)
    if market.real_offer is not None:
        replayed = market.signs()[:, None] * replay_cutoffs(market, mechanism.replay).value(market)
        frame["replay_cutoff"] = replayed.ravel()[frame.index]
    return frame


def _tables(mechanism: Mechanism, cutoffs: pd.DataFrame, reforms: Sequence[Counterfactual]) -> dict[str, Table]:
    found = {
        "cutoffs": tables.cutoffs_table(cutoffs),
        "offers": tables.offers_table(tables.offers_frame(mechanism.market, mechanism.replay)),
        "mismatches": tables.mismatches_table(mechanism),
    }
    if mechanism.market.real_offer is not None:
        found["exceptions"] = tables.exceptions_table(mechanism)
    for name, table in reform_tables(mechanism, reforms).items() if reforms else ():
        if name in found:
            both = pd.concat([found[name].frame, table.frame], ignore_index=True)
            both.insert(0, "reform", both.pop("reform"))
            table = replace(table, frame=both, description=f"{table.description} Today's rules have no reform.")
        found[name] = table
    return found


def _sample(market: Market) -> Sample:
    sample = Sample(len(market.people), "applicants read")
    sample.keep("ranks a school", np.diff(market.choices.starts) > 0)
    sample.keep(
        "has the tie-breaker of a ranked school", market.choices.first(market.ranking.standing != UNRANKED) >= 0
    )
    return sample


def _diagnostics(mechanism: Mechanism) -> dict[str, Any]:
    market, choice = mechanism.market, mechanism.replay.choice
    found: dict[str, Any] = {
        "applicants": len(market.people),
        "markets": len(market.people.market.names),
        "schools": len(np.unique(market.intakes.school)),
        "seats": int(market.seats.capacity.sum()),
        "offers": int((choice >= 0).sum()),
        "first_choice_offers": int((market.choices.written_place[choice[choice >= 0]] == 0).sum()),
    }
    if mechanism.replication_rate is not None:
        found["replication_rate"] = mechanism.replication_rate
        found["mismatches"] = int(mechanism.differs_from_real(mechanism.replayed_school).sum())
    return found


def _summary(mechanism: Mechanism, found: dict[str, Any], reforms: Sequence[Counterfactual]) -> Iterator[str]:
    applicants, first, empty = found["applicants"], found["first_choice_offers"], found["seats"] - found["offers"]
    markets = f" in {found['markets']:,} markets" if found["markets"] > 1 else ""
    yield (
        f"The replay offers a seat to {found['offers']:,} of {count_of(applicants, 'applicant')}{markets} "
        f"({percent(found['offers'] / applicants)}), and {count_of(first, 'gets', 'get')} their first choice."
    )
    seats = f"{count_of(found['seats'], 'seat')} at {count_of(found['schools'], 'school')}"
    yield f"It leaves empty {empty:,} of the {seats}." if empty else f"It fills all {seats}."
    if found.get("mismatches"):
        yield f"It reproduces the real offer for {mechanism.replication_text}, and misses {found['mismatches']:,}."
    elif "replication_rate" in found:
        yield "It reproduces every one of the district's real offers."
    real = mechanism.real_seats
    if left := int(real.empty.sum()):
        yield f"The district itself left {count_of(left, 'seat')} empty where it also refused applicants."
    if over := int(real.over.sum()):
        yield f"The district made {count_of(over, 'offer')} beyond the schools' seats."
    if reforms:
        moves = [f"{count_of(int(c.affected.sum()), 'applicant')} under '{c.reform.name}'" for c in reforms]
        changes = " and ".join(filter(None, [", ".join(moves[:-1]), moves[-1]]))
        yield f"If lists and scores stayed as they are, the offer would change for {changes}."


METHOD = Method(
    name="assignment",
    title="Replay of a school assignment",
    question="Who is offered which school under these rules, and who would move under others?",
    description=(
        "Each applicant tries their schools in order. A school holds its best applicants so far, by priority and "
        "then by score or lottery number, and turns the rest away to their next choice. This is deferred "
        "acceptance. Seat blocks fill in the order given, and a cutoff is the last applicant whom a block admits."
    ),
    assumptions=(
        "The lists, scores, priorities and seats are those that the district used, and nobody gets two offers.",
        "A school's seats are the offers that it makes, which may be more than the students it expects.",
        "Under a reform, the same people apply, with the same lists and the same scores.",
    ),
    reference=(
        "Abdulkadiroğlu, Angrist, Narita, Pathak and Zárate (2017), Regression Discontinuity in Serial "
        "Dictatorship: Achievement Effects at Chicago's Exam Schools."
    ),
    spec=AssignmentSpec,
    run=assign,
    example=Example(
        request={
            "admissions": EXAM_ADMISSIONS,
            "reforms": [
                {"name": "merit only", "seat_blocks": [], "by": "tier"},
                {"name": "half on merit", "seat_blocks": tier_blocks(0.5), "by": "tier"},
            ],
        },
        tables=lambda: exam_district().tables,
        truth="Scores rise with the tier, so ending the reserved seats moves offers from tier 1 to tier 4.",
    ),
    labels={
        "applicants": "Applicants",
        "markets": "Markets",
        "schools": "Schools",
        "seats": "Seats",
        "offers": "Offers in the replay",
        "first_choice_offers": "Offers of a first choice",
        "replication_rate": "Share of applicants whose real offer is reproduced",
        "mismatches": "Applicants whose real offer is not reproduced",
    },
)
