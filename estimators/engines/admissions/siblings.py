"""Reading the pairs of siblings with the grades and campuses, and giving the priority that a placed sibling earns."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from estimators.core.arrays import Floats, Ints
from estimators.core.errors import DataError
from estimators.core.method import Inputs
from estimators.core.phrasing import listing, rows
from estimators.core.result import Notice
from estimators.data.labels import required_labels
from estimators.engines.admissions.market import UNRANKED, Choices, Families, Intakes, Market, People, Ranking, pick
from estimators.engines.admissions.spec import Admissions, Siblings
from estimators.engines.admissions.warnings import SIBLINGS_IN_OTHER_MARKETS, SIBLINGS_WITHOUT_EFFECT

_EARLY_GRADES = {"k": 0, "kg": 0, "kindergarten": 0, "tk": -0.5, "pk": -1, "prek": -1, "pk4": -1, "pk3": -2, "3k": -2}


def read_families(
    admissions: Admissions, inputs: Inputs, people: People, intakes: Intakes, choices: Choices, warnings: list[Notice]
) -> Families | None:
    """Read who is whose sibling, the order in which grades run, and which programmes share a campus."""
    if (spec := admissions.siblings) is None:
        return None
    schools, column = inputs[admissions.schools.dataset], admissions.schools.campus
    campus = intakes.school
    if column is not None:
        campus = required_labels(schools, column, "a campus", "missing_campus").codes[intakes.row]
    stage = _stages(admissions, schools, intakes, choices)
    pairs = _pairs(spec, inputs[spec.dataset], people, warnings)
    family = _components(pairs, len(people))
    pairs = pairs[:, (np.diff(choices.starts) > 0)[pairs].all(axis=0)]
    younger, older = pairs[:, stage[pairs[0]] > stage[pairs[1]]]
    twins, market = np.full(len(people), -1), people.market.codes
    if spec.same_grade == "best_number":
        alike = pairs[:, (stage[pairs[0]] == stage[pairs[1]]) & (market[pairs[0]] == market[pairs[1]])]
        twins[alike[0]] = _components(alike, len(people))[alike[0]]
    families = Families(stage, younger, older, campus, twins, family, np.zeros(len(choices), dtype=bool))
    if not (_share_a_campus(families, choices) or (twins >= 0).any()):
        warnings.append(SIBLINGS_WITHOUT_EFFECT())
    return families


def after_placing(market: Market, intake: Ints) -> Market:
    """The market in which each applicant has the priority that siblings placed at these intakes, or -1, give them."""
    families, choices, ranking = market.families, market.choices, market.ranking
    if families is None or market.sibling_priority is None:
        return market
    count, placed = families.campus.max() + 1, intake[families.older] >= 0
    earned = families.younger[placed] * count + families.campus[intake[families.older[placed]]]
    lifted = np.isin(choices.applicant * count + families.campus[choices.intake], earned)
    lifted &= (choices.priority > market.sibling_priority) & ~choices.guaranteed & (ranking.order != UNRANKED)
    lead, span = market.sibling_level * market.span, market.span
    standing, order = (np.where(lifted, keys % span + lead, keys) for keys in (ranking.standing, ranking.order))
    return replace(
        market,
        choices=replace(choices, priority=np.where(lifted, market.sibling_priority, choices.priority)),
        ranking=Ranking(ranking.value, standing, order),
        families=replace(families, lifted=lifted),
    )


def _grades(frame: pd.DataFrame, column: str) -> Floats:
    written = required_labels(frame, column, "a grade", "invalid_grade")
    names = pd.Series(written.names).str.lower().str.replace(r"^grade *|(?<=\d)(st|nd|rd|th)( grade)?$", "", regex=True)
    early = names.str.replace(r"[- ]", "", regex=True).map(_EARLY_GRADES).astype(float)
    grade = np.asarray(pd.to_numeric(names, errors="coerce").astype(float).fillna(early), dtype=np.float64)
    if (unknown := ~np.isfinite(grade)).any():
        raise DataError(
            f"Column '{column}' of the schools table holds {listing(written.names[unknown])} in "
            f"{rows(unknown[written.codes])}, so the grades cannot be put in order. Write one grade in each row, as a "
            "number, or as K, TK, PK or PK3.",
            code="invalid_grade",
        )
    return grade[written.codes]


def _stages(admissions: Admissions, schools: pd.DataFrame, intakes: Intakes, choices: Choices) -> Ints:
    """Each applicant's turn, from 0 for the highest grade."""
    if (column := admissions.schools.grade) is None:
        return np.zeros(len(choices.starts) - 1, dtype=np.int64)
    turn = np.unique(-_grades(schools, column), return_inverse=True)[1][intakes.row][choices.intake]
    stage = pick(turn, choices.first(turn >= 0), 0)
    if (mixed := turn != stage[choices.applicant]).any():
        table = "applicants" if admissions.applications is None else "applications"
        raise DataError(
            f"An applicant ranks a programme of another grade than their first choice's in {rows(choices.row[mixed])} "
            f"of the {table}. With 'siblings' each grade is matched in turn, so remove those choices, or correct "
            f"'{column}' in the schools table.",
            code="mixed_grades",
        )
    return stage


def _pairs(spec: Siblings, frame: pd.DataFrame, people: People, warnings: list[Notice]) -> Ints:
    """Two rows of applicants, with each pair once in each direction, in order."""
    ids = []
    for column in (spec.applicant, spec.sibling):
        ids.append(required_labels(frame, column, "an applicant's id", "missing_id").positions_in(people.ids.names))
        if (ids[-1] < 0).any():
            raise DataError(
                f"Column '{column}' of the siblings names someone who is not an applicant in {rows(ids[-1] < 0)}. "
                "Correct the id, or remove the pair. A sibling who is already enrolled is stated in "
                "'applications.priority' instead.",
                code="unknown_sibling",
            )
    if (same := ids[0] == ids[1]).any():
        raise DataError(
            f"An applicant is their own sibling in {rows(same)} of the siblings. Correct the id, or remove the row.",
            code="own_sibling",
        )
    # Where ids repeat, the markets are years, and a pair holds in each one that both are in.
    years = people.market.codes * (len(people.ids.names) < len(people))
    known = pd.DataFrame({"id": people.ids.codes, "year": years, "who": np.arange(len(people))})
    listed = pd.DataFrame({"id": ids[0], "other": ids[1], "row": np.arange(len(frame))})
    found = listed.merge(known, on="id").merge(known, left_on=["other", "year"], right_on=["id", "year"])
    if len(apart := np.setdiff1d(listed["row"], found["row"])):
        warnings.append(SIBLINGS_IN_OTHER_MARKETS(rows=rows(apart)))
    pairs = found[["who_x", "who_y"]].to_numpy(dtype=np.int64).T
    return np.unique(np.hstack([pairs, pairs[::-1]]), axis=1)


def _components(pairs: Ints, people: int) -> Ints:
    links = sparse.coo_array((np.ones(pairs.shape[1]), (pairs[0], pairs[1])), shape=(people, people))
    return np.asarray(connected_components(links, directed=False)[1], dtype=np.int64)


def _share_a_campus(families: Families, choices: Choices) -> bool:
    """Whether any two siblings of different grades both rank some campus."""
    places = (choices.applicant, families.campus[choices.intake])
    ranks = sparse.csr_array((np.ones(len(choices)), places), shape=(len(families.stage), families.campus.max() + 1))
    return bool(ranks[families.younger].multiply(ranks[families.older]).nnz)
