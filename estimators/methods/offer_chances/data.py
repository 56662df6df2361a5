"""Reading the market under each set of rules into the arrays and labels that the draws' workers share."""

from dataclasses import asdict

import numpy as np
import pandas as pd

from estimators.core.arrays import Bools, Ints
from estimators.core.errors import DataError
from estimators.core.method import Context, Inputs
from estimators.core.result import Notice
from estimators.core.state import State
from estimators.data.labels import text_of
from estimators.engines.admissions.data import count_sample, read_market
from estimators.engines.admissions.gains import MEASURES, Scorecard
from estimators.engines.admissions.market import Market
from estimators.engines.admissions.redraws import Redraws
from estimators.engines.admissions.reforms import naming, reform_groups, reformed_market
from estimators.engines.admissions.spec import Reform
from estimators.engines.admissions.tables import cutoff_labels
from estimators.methods.offer_chances.spec import OfferChancesSpec
from estimators.methods.offer_chances.warnings import NO_LOTTERY

# Each draw's cutoffs and counts by group are kept until the end, at 8 bytes a number.
MOST_NUMBERS_KEPT = 60_000_000


def read_state(spec: OfferChancesSpec, inputs: Inputs, context: Context) -> State:
    """Read today's market and each reform's. An array of the k-th set of rules, from 0 for today's, is `k.NAME`."""
    warnings: list[Notice] = []
    context.progress(0, "reading the applications (compiling on a first run)")
    today = read_market(spec.admissions, inputs, spec.seed, warnings, any_size=True)
    if not today.by_lottery()[today.choices.intake].any():
        warnings.append(NO_LOTTERY())
    masks = _groups(spec, inputs, today, warnings)
    state = State()
    _add_rules(state, 0, today)
    for position, reform in enumerate(spec.reforms, 1):
        context.progress(position / (len(spec.reforms) + 1), "reading the reforms")
        with naming(reform, warnings) as notices:
            _add_rules(state, position, reformed_market(reform, spec.admissions, inputs, today, notices))
            if reform.by or not spec.by:
                masks |= reform_groups(reform, spec.admissions, inputs, today, notices)[1]
    cutoffs = sum(map(len, state.tables.values()))
    _refuse_too_many_draws(spec.draws, 2 * cutoffs + (len(spec.reforms) + 1) * len(masks) * len(MEASURES))
    choices, people = today.choices, today.people
    state.arrays.update(Scorecard.of(today, masks)._asdict(), starts=choices.starts, rank=choices.rank)
    state.arrays["score"] = today.ranking.value
    state.tables["people"] = pd.DataFrame({"market": people.market.text(), "applicant": people.ids.text()})
    state.values.update(
        schools=list(today.intakes.names),
        groups=list(masks),
        sample=[asdict(step) for step in count_sample(today).steps],
        warnings=[asdict(notice) for notice in warnings],
    )
    return state


def rules_arrays(state: State, position: int) -> dict[str, np.ndarray]:
    """The arrays of one set of rules, by their own names."""
    prefix = f"{position}."
    return {name.removeprefix(prefix): array for name, array in state.arrays.items() if name.startswith(prefix)}


def _groups(spec: OfferChancesSpec, inputs: Inputs, market: Market, warnings: list[Notice]) -> dict[str, Bools]:
    """The groups of `by`, or without it those of the columns that reserve seats."""
    today = Reform.model_validate({"name": "today", "by": spec.by})
    return reform_groups(today, spec.admissions, inputs, market, warnings)[1]


def _add_rules(state: State, position: int, market: Market) -> None:
    seats = market.seats
    listed = seats.counts > 0
    listed[:, -1] |= seats.release & listed[:, seats.reserved].any(axis=1)
    cutoff: Ints = np.flatnonzero(listed)
    intake = cutoff // len(seats.names)
    own = {"cutoff": cutoff, "lottery": market.by_lottery()[intake], "sign": market.signs()[intake]}
    own["priorities"] = market.priorities if market.has_priorities else np.array([np.nan])
    state.arrays.update({f"{position}.{n}": a for n, a in (Redraws.of(market, ties=True).arrays() | own).items()})
    columns = pd.Index([rule.spec.column for rule in market.tie_breakers], dtype="str")
    state.tables[f"{position}.cutoffs"] = pd.DataFrame(
        {
            **cutoff_labels(market, cutoff),
            "tie_breaker": text_of(market.intakes.tie_breaker[intake], columns),
            "lottery": own["lottery"],
            "seats": seats.counts.ravel()[cutoff],
        }
    )
    state.values[f"{position}.priority_names"] = list(market.priority_names)


def _refuse_too_many_draws(draws: int, numbers_a_draw: int) -> None:
    if draws * numbers_a_draw > MOST_NUMBERS_KEPT:
        message = (
            f"With so many seat blocks, groups and reforms, at most {MOST_NUMBERS_KEPT // numbers_a_draw:,} draws fit "
            "in memory. Ask for fewer, or run the reforms in several jobs with one 'seed', which share their draws."
        )
        raise DataError.at("draws", message, code="too_many_draws")
