"""The true effects in the simulated district of the latent methods, from one of 600,000 applicants."""

from functools import cache

import numpy as np

import estimators
from estimators.core.arrays import Bools, Ints
from estimators.core.spec import replace_datasets
from estimators.methods.latent_rd import simulate

_POPULATION = 600_000
_LATIN, _HARBOR = 3, 1


@cache
def true_effects() -> dict[tuple[str, str | None, str], float]:
    """On the first outcome, by model (or reform), school and group."""
    district = simulate.district(_POPULATION, seed=0, years=1)
    table, offer, everyone = district.tables["applicants"], district.offer, np.arange(_POPULATION)
    outcomes, names = district.outcomes[0], [None, *simulate.SCHOOLS]

    def effect(school: int, other: Ints, people: Bools) -> float:
        gain = outcomes[school] - outcomes[other, everyone]
        return float(gain[people].mean() / (district.attends[school, people] == school).mean())

    truths: dict[tuple[str, str | None, str], float] = {}
    for school in (_HARBOR, _LATIN):
        sharp, next_best = _sharp_sample(district, school)
        truths["next_best", names[school], "below"] = effect(school, next_best, sharp & (offer != school))
        truths["next_best", names[school], "above"] = effect(school, next_best, offer == school)
        for group, people in (("all", offer >= 0), ("not_offered", offer == 0), ("offered", offer > 0)):
            truths["no_offer", names[school], group] = effect(school, 0 * offer, people)

    admissions = replace_datasets(simulate.request(), lambda name, field: district.tables[name])["admissions"]
    reformed = admissions | {"seat_blocks": simulate.TIER_REFORM["seat_blocks"]}
    offers = estimators.run("assignment", admissions=reformed).table("offers")
    after = np.zeros_like(offer)
    for school, name in enumerate(simulate.SCHOOLS, 1):
        after[offers["applicant"][offers["school"] == name].astype(int) - 1] = school
    gain, moved = outcomes[after, everyone] - outcomes[offer, everyone], after != offer
    groups = {"all": offer >= 0, "affected": moved, "affected,tier=1": moved & (table["tier"] == 1).to_numpy()}
    return truths | {("tiers", None, group): float(gain[people].mean()) for group, people in groups.items()}


def _sharp_sample(district: simulate.ExamSchoolDistrict, school: int) -> tuple[Bools, Ints]:
    """Appendix B: who clears no cutoff ranked above this school, and what each would get without it."""
    table, codes = district.tables["applicants"], {name: k for k, name in enumerate(simulate.SCHOOLS, 1)}
    score = table["composite"].to_numpy()
    cutoffs = np.array([np.inf, *(score[district.offer == k].min() for k in codes.values())])
    sharp, next_best = np.zeros(len(score), dtype=bool), np.zeros_like(district.offer)
    for column in ("first", "second", "third"):
        choice = table[column].map(codes).fillna(0).to_numpy(dtype=np.int64)
        sharp |= (choice == school) & (next_best == 0)
        next_best = np.where((next_best == 0) & (choice != school) & (score >= cutoffs[choice]), choice, next_best)
    return sharp, next_best
