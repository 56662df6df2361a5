"""The people to match and all that matching may know of them. No outcome is here."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.sample import SampleStep
from estimators.data.covariates import Covariates, covariate_matrix, is_categorical
from estimators.data.labels import Labels, combine, labels
from estimators.engines.geography.geojson import Border
from estimators.engines.geography.places import Places
from estimators.engines.matching.program import ArrayT, BySide
from estimators.engines.pairs.values import bounded_numbers
from estimators.methods.geo_match.eligibility import Eligible
from estimators.methods.geo_match.spec import GeoMatchSpec

MOST_LABELS_SHOWN = 50


@dataclass(frozen=True)
class Study:
    """Every array has a row for each person, the treated first. `rows` gives their positions in the dataset.

    `variables` are those of the balance table. `categories` and `values` hold the columns that constraints name.
    `treated_in_scope` also counts the treated who were set aside for a missing value.
    """

    rows: Ints
    treated_count: int
    treated_in_scope: int
    ids: Labels
    places: Places | None
    border: Border | None
    border_distance: Floats | None
    variables: Covariates
    categories: dict[str, Labels]
    values: dict[str, Floats]
    steps: list[SampleStep]

    @property
    def size(self) -> int:
        return len(self.rows)

    def sides(self, values: ArrayT) -> BySide[ArrayT]:
        return BySide(values[: self.treated_count], values[self.treated_count :])

    def cells(self, columns: list[str]) -> Ints:
        """A code for each combination of these columns' values."""
        return combine([self.categories[column].codes for column in columns], self.size)


def assemble_study(spec: GeoMatchSpec, eligible: Eligible, ids: Labels) -> Study:
    frame, fine = eligible.frame, [*spec.fine, *spec.near_fine]
    labelled = [*spec.strata, *spec.exact, *spec.balance_within, *(entry.column for entry in fine if not entry.bins)]
    numeric = [*(entry.column for entry in spec.mean), *(entry.column for entry in fine if entry.bins)]
    categories = {column: labels(frame, column) for column in labelled}
    values = {column: bounded_numbers(frame, column) for column in numeric}
    variables = _variables(spec, frame, eligible.sample.mask)
    known: list[Ints | Floats] = [*(label.codes for label in categories.values()), *values.values()]
    order = _neutral_order(spec, eligible, ids, known, variables)
    return Study(
        rows=order,
        treated_count=int(eligible.treated[order].sum()),
        treated_in_scope=eligible.treated_in_scope,
        border=eligible.border,
        ids=Labels(ids.codes[order], ids.names),
        places=eligible.places and eligible.places.take(order),
        border_distance=None if eligible.border_distance is None else eligible.border_distance[order],
        variables=Covariates(
            variables.values[np.cumsum(eligible.sample.mask)[order] - 1], variables.names, variables.sources
        ),
        categories={column: Labels(label.codes[order], label.names) for column, label in categories.items()},
        values={column: column_values[order] for column, column_values in values.items()},
        steps=eligible.sample.steps,
    )


def _variables(spec: GeoMatchSpec, frame: pd.DataFrame, inside: Bools) -> Covariates:
    """For the rows inside: numbers as they are, and an indicator for every category that occurs."""
    numeric = {entry.column for entry in spec.mean} | {e.column for e in (*spec.fine, *spec.near_fine) if e.bins}
    columns = {}
    categorical = []
    for column in spec.balanced_columns:
        # A column that is only matched exactly or finely is a label, which may hold anything, such as a
        # thousand precincts.
        label_only = column not in spec.covariates and column not in numeric
        is_text = label_only and not pd.api.types.is_numeric_dtype(frame[column])
        if is_text or (is_categorical(frame, column, spec.categorical) and column not in numeric):
            text = labels(frame, column).text(inside)
            if not label_only or text.nunique() <= MOST_LABELS_SHOWN:
                columns[column] = text
                categorical.append(column)
        else:
            columns[column] = pd.Series(bounded_numbers(frame, column)[inside])
    chosen = pd.DataFrame(columns, index=pd.RangeIndex(int(inside.sum())))
    return covariate_matrix(chosen, list(columns), categorical, drop_first=False)


def _neutral_order(
    spec: GeoMatchSpec, eligible: Eligible, ids: Labels, known: list[Ints | Floats], variables: Covariates
) -> Ints:
    """The eligible rows, the treated first, in a seeded order that owes nothing to the file's.

    A solver settles ties, such as two people at one address, by position. A file sorted by age or by the outcome
    would turn that into bias. Without ids, only people alike in everything that matching sees depend on row order.
    """
    inside = np.flatnonzero(eligible.sample.mask)
    generator = np.random.default_rng(spec.seed)
    keys = [generator.permutation(len(inside))[np.argsort(np.argsort(ids.codes[inside]))]]
    if spec.id is None:
        placing = [*(eligible.places.values.T if eligible.places else []), eligible.border_distance]
        seen = [*(values[inside] for values in [*known, *placing] if values is not None), *variables.values.T]
        profiles = combine([pd.factorize(values, sort=True)[0] + 1 for values in seen], len(inside))
        keys.append(generator.permutation(len(inside))[profiles])
    return inside[np.lexsort([*keys, ~eligible.treated[inside]])]
