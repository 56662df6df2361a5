"""Each school on its own sharp sample: its offer against the next best (Rokkanen 2015, §5.1)."""

import numpy as np
import pandas as pd

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.errors import EstimationError
from estimators.core.method import Context
from estimators.methods.school_effects.controls import Entries, local_lines
from estimators.methods.school_effects.data import Risk, Study
from estimators.methods.school_effects.experiments import Experiment
from estimators.methods.school_effects.models import Fitted, not_fitted, two_stage
from estimators.methods.school_effects.scores import DIGITS, is_uncertain
from estimators.methods.school_effects.windows import in_window, split_by

TERMS = ("effect", "first_stage", "reduced_form")
# With more distinct lists than this, preferences are controlled for by whether the school is ranked first.
MOST_LISTS = 20


def fit_sharp_samples(study: Study, risk: Risk, rows: Bools, group: str, context: Context) -> list[Fitted]:
    market, hurdles, qualification = study.market, study.hurdles, study.mechanism.qualification
    # In a lottery, those who reach a school have missed their MID, so the chance is that of the numbers left.
    chance = np.where(hurdles.lottery, hurdles.chance_once_refused(hurdles.share).round(DIGITS), 0.5)
    compared = np.where(hurdles.lottery, is_uncertain(chance), in_window(study.mechanism, risk.windows.edge))
    members = np.flatnonzero(compared & qualification.sharp & rows[market.choices.applicant])
    samples, sector, fits = split_by(members, market.choices.school), np.flatnonzero(study.sector), []
    few_lists = study.preferences.max() < MOST_LISTS
    preferences = study.preferences[market.choices.applicant] if few_lists else np.sign(market.choices.position)
    for position, school in enumerate(sector.tolist()):
        context.progress(position / len(sector), "fitting each school's sharp sample")
        labels = {"variable": risk.variable, "model": "sharp_sample", "school": market.intakes.names[school]}
        labels["group"] = group
        try:
            experiment = _experiment(study, risk, samples.get(school, members[:0]), chance, preferences)
            who = experiment.who
            outcome, attends = study.outcomes[risk.variable][who], (study.enrolled[who] == school).astype(float)
            fits.append(two_stage(study, experiment, outcome, attends, experiment.instruments, labels, context))
        except EstimationError as failure:
            fits.append(not_fitted(TERMS, failure, labels))
    return fits


def _experiment(study: Study, risk: Risk, choice: Ints, chance: Floats, preferences: Ints) -> Experiment:
    """Local linear with the edge kernel at a screened school; a comparison at equal chances in a lottery."""
    if not len(choice):
        raise EstimationError(
            "No applicant is near a cutoff or in a lottery there, as when a school has seats left or few applicants.",
            code="no_applicants_at_risk",
        )
    qualification = study.mechanism.qualification
    screened = np.flatnonzero(~study.hurdles.lottery[choice])
    windows = Entries(choice[screened], screened, len(choice))
    weights = np.ones(len(choice))
    bandwidth = risk.windows.edge[qualification.cutoff[windows.choice]]
    weights[screened] -= np.abs(qualification.running[windows.choice]) / bandwidth
    # Dense columns for the few lists spare a small regression the fixed cost of sparse algebra.
    lists = np.equal.outer(preferences[choice], np.unique(preferences[choice])[1:]).astype(float)
    return Experiment(
        who=study.market.choices.applicant[choice],
        instruments=qualification.clears[choice].astype(float),
        controls=[local_lines(study.mechanism, windows).toarray(), lists],
        absorb=[pd.factorize(chance[choice])[0]],
        weights=weights,
    )
