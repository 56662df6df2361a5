"""Finds who can be matched, and gathers all that matching may know of them. No outcome is here."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.errors import DataError
from estimators.core.method import Context, Inputs
from estimators.core.phrasing import count_of, listing, number, rows
from estimators.core.result import Notice
from estimators.core.sample import Sample
from estimators.data.answers import yes_no
from estimators.data.columns import numbers
from estimators.data.covariates import Covariates, covariate_matrix, is_categorical
from estimators.data.labels import Labels, combine, labels
from estimators.engines.geography.border import distance_to_border, inside_border, require_border_nearby
from estimators.engines.geography.features import load_border
from estimators.engines.geography.geojson import LARGEST_COORDINATE, Border
from estimators.engines.geography.nearby import nearby_values
from estimators.engines.geography.places import Places, read_places
from estimators.engines.matching.program import ArrayT, BySide
from estimators.engines.pairs.data import bounded_numbers, read_clusters
from estimators.engines.pairs.numeric import paired_differences
from estimators.methods.geo_match.spec import NEEDS_TREATMENT, GeoMatchSpec
from estimators.methods.geo_match.warnings import BORDER_DISTANCE_UNITS, MISSING_VALUES

MOST_LABELS_SHOWN = 50


@dataclass(frozen=True)
class Eligible:
    """The dataset, with who can be matched marked in `sample`: people on a known side, inside the buffer, with every
    value that a design needs.

    Every array has a row for each row of the dataset. `frame` has the `nearby` columns, and no outcome. `assigned`
    marks the rows whose treatment is known. `treated_in_scope` counts the treated inside the buffer, or all of them if
    there is none, whether or not they have the values that matching needs.
    """

    frame: pd.DataFrame
    treated: Bools
    assigned: Bools
    treated_in_scope: int
    places: Places | None
    border: Border | None
    border_distance: Floats | None
    sample: Sample


def find_eligible(spec: GeoMatchSpec, inputs: Inputs, warnings: list[Notice], context: Context) -> Eligible:
    """Places everyone, makes the `nearby` columns, and sets aside those who cannot be matched."""
    frame = inputs[spec.dataset].drop(columns=spec.outcomes, errors="ignore")
    border, conversion = None, None
    if spec.border is not None and spec.location is not None:
        border, conversion = load_border(spec.border, spec.location, inputs, warnings, merged=spec.treatment is None)
    places = None if spec.location is None else read_places(frame, spec.location, warnings, conversion)
    if spec.treatment is None:
        assert places and border  # noqa: PT018
        treatment = _treatment_by_place(spec, places, border, context)
    else:
        treatment = yes_no(frame, spec.treatment)
    screen = _Screen(Sample(len(frame)), treatment == 1, spec, warnings)
    if spec.treatment is not None:
        screen.require("treatment", f"Column '{spec.treatment}'", ~np.isnan(treatment))
    if spec.location and places and (spec.chosen_designs != ["covariates"] or spec.border or spec.nearby):
        screen.require("location", f"The location ({listing(spec.location.names)})", places.known)
    distances = _border_distance(spec, frame, places, border, warnings, context)
    in_scope = screen.treated
    if distances is not None and spec.buffer_m is not None:
        screen.require(f"distance to the {spec.boundary}", f"The distance to the {spec.boundary}", ~np.isnan(distances))
        screen.keep_buffer(distances, spec.buffer_m)
        in_scope = in_scope & (distances <= spec.buffer_m)
    for entry in spec.nearby:
        assert places and spec.location  # noqa: PT018
        values, inside = np.full(len(frame), np.nan), screen.sample.mask
        location = entry.location or spec.location
        values[inside] = nearby_values(
            places.take(inside), inputs[entry.dataset], entry, location, conversion, warnings, context
        )
        frame[entry.name] = values
    radii = {entry.name: entry.radius_m for entry in spec.nearby}
    for column in _needed_columns(spec):
        subject = f"Column '{column}'"
        if column in radii:
            subject = f"With nothing within {number(radii[column])} m, nearby '{column}'"
        screen.require(f"'{column}'", subject, _present(frame, column))
    return Eligible(
        frame, screen.treated, ~np.isnan(treatment), int(in_scope.sum()), places, border, distances, screen.sample
    )


def _treatment_by_place(spec: GeoMatchSpec, places: Places, border: Border, context: Context) -> Floats:
    """1.0 inside the border's polygons, 0.0 outside, and NaN where the place is unknown."""
    if not border.only_polygons:
        raise DataError(f"The border has lines, which have no inside. {NEEDS_TREATMENT}", code="no_inside")
    treatment = np.full(len(places.values), np.nan)
    if places.known.any():
        treatment[places.known] = inside_border(places.take(places.known), border, context)
        if not np.nanmax(treatment):
            distances = distance_to_border(places, border.lines, context)
            require_border_nearby(places, border.lines, distances, spec.buffer_m, context)
    return treatment


def _needed_columns(spec: GeoMatchSpec) -> list[str]:
    """A covariate that is only reported on may have gaps."""
    designs = spec.chosen_designs
    constrained = [*spec.balance_within, *spec.constrained_columns] if designs != ["distance"] else []
    return list(dict.fromkeys([*spec.strata, *constrained, *(spec.covariates if "covariates" in designs else [])]))


def _present(frame: pd.DataFrame, column: str) -> Bools:
    if pd.api.types.is_numeric_dtype(frame[column]):
        return frame[column].notna().to_numpy()
    return labels(frame, column).present


@dataclass(frozen=True)
class _Screen:
    """Narrows the sample, says who left, and stops at the step that empties a side."""

    sample: Sample
    treated: Bools
    spec: GeoMatchSpec
    warnings: list[Notice]

    def require(self, name: str, subject: str, present: Bools) -> None:
        lost, by_place = self.sample.mask & ~present, self.spec.treatment is None
        unsorted = "Check that it is the column that tells who was treated."
        if by_place:
            unsorted = "Check that the border holds the treated area alone: 'where' chooses a map's features."
        if lost.any():
            found = f"{subject} is empty in {rows(lost)} of the {self.sample.size:,} in use at that step"
            self.sample.keep(f"{name} present", present)
            if self.sample.size == 0:
                raise DataError(f"{found}, which leaves nobody to match. Fill it in, or leave it out.", code="no_rows")
            cure = unsorted if name == "location" and by_place else "Fill it in, or leave it out of the request."
            self._require_both_sides(f"{found}, and among the rest", cure)
            self.warnings.append(MISSING_VALUES(found=found))
        self._require_both_sides("In the whole dataset", unsorted)

    def keep_buffer(self, distances: Floats, buffer: float) -> None:
        nearest = [float(distances[self.sample.mask & side].min()) for side in (self.treated, ~self.treated)]
        unit, line = self.spec.unit, self.spec.boundary
        cure = (
            f"The nearest treated person is {number(nearest[0])}{unit} from the {line}, and the nearest control "
            f"{number(nearest[1])}{unit}. Widen 'buffer_m', or check the {line}."
        )
        self.sample.keep(f"within {number(buffer)}{unit} of the {line}", distances <= buffer)
        if self.sample.size == 0:
            raise DataError(f"Nobody is within the buffer of {number(buffer)}{unit}. {cure}", code="empty_buffer")
        self._require_both_sides(f"Within the buffer of {number(buffer)}{unit}", cure)

    def _require_both_sides(self, where: str, cure: str) -> None:
        if self.sample.size == 0:
            raise DataError("The dataset has no rows. Upload one with a row for each person.", code="no_rows")
        treated = np.count_nonzero(self.treated & self.sample.mask)
        if treated in (0, self.sample.size):
            side, value = ("controls", "yes") if treated else ("treated people", "no")
            why = f"'{self.spec.treatment}' says {value} in all"
            if self.spec.treatment is None:
                why = f"the border's polygons hold {'all' if treated else 'none of the'}"
            message = f"{where} there are no {side}: {why} {count_of(self.sample.size, 'row')}. {cure}"
            raise DataError(message, code="one_side_empty")


def _border_distance(
    spec: GeoMatchSpec,
    frame: pd.DataFrame,
    places: Places | None,
    border: Border | None,
    warnings: list[Notice],
    context: Context,
) -> Floats | None:
    if spec.border_distance is not None:
        distances = np.abs(numbers(frame, spec.border_distance))
        if spec.buffer_m is not None and 0 < (largest := np.nanmax(distances, initial=0)) < spec.buffer_m / 10:
            warnings.append(BORDER_DISTANCE_UNITS(column=spec.border_distance, largest=number(largest, 2)))
        return distances
    if places is None or spec.location is None:
        return None
    if spec.location.cutoff is not None:
        if abs(spec.location.cutoff) > LARGEST_COORDINATE:
            message = f"The cutoff of {number(spec.location.cutoff)} is far beyond every score. Correct 'cutoff'."
            raise DataError(message, code="invalid_coordinates")
        # Rounding must not put 0.8 outside a buffer of 0.1 around 0.7.
        return np.abs(paired_differences(places.values[:, 0], np.full(len(frame), spec.location.cutoff)))
    if border is None:
        return None
    distances = distance_to_border(places, border.lines, context)
    require_border_nearby(places, border.lines, distances, spec.buffer_m, context)
    return distances


@dataclass(frozen=True)
class MatchingPool:
    """The people to match. Every array has a row for each, the treated first.

    `rows` gives their positions in the dataset. `variables` are those of the balance table. `categories` and `values`
    hold the columns that constraints name. `treated_in_scope` also counts the treated who were set aside for a missing
    value.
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

    @property
    def size(self) -> int:
        return len(self.rows)

    @property
    def columns(self) -> dict[str, Floats]:
        return dict(zip(self.variables.names, self.variables.values.T, strict=True))

    def sides(self, values: ArrayT) -> BySide[ArrayT]:
        return BySide(values[: self.treated_count], values[self.treated_count :])

    def cells(self, columns: list[str]) -> Ints:
        """A code for each combination of these columns' values."""
        return combine([self.categories[column].codes for column in columns], self.size)


def assemble_pool(spec: GeoMatchSpec, eligible: Eligible, ids: Labels) -> MatchingPool:
    """Gathers the eligible people's values, in an order that owes nothing to the file's."""
    frame, fine = eligible.frame, [*spec.fine, *spec.near_fine]
    labelled = [*spec.strata, *spec.exact, *spec.balance_within, *spec.unbinned_columns]
    numeric = [*(entry.column for entry in spec.mean), *(entry.column for entry in fine if entry.bins)]
    categories = {column: labels(frame, column) for column in labelled}
    values = {column: bounded_numbers(frame, column) for column in numeric}
    variables = _variables(spec, frame, numeric, eligible.sample.mask)
    known: list[Ints | Floats] = [*(label.codes for label in categories.values()), *values.values()]
    order = _neutral_order(spec, eligible, ids, known, variables)
    return MatchingPool(
        rows=order,
        treated_count=int(eligible.treated[order].sum()),
        treated_in_scope=eligible.treated_in_scope,
        border=eligible.border,
        ids=Labels(ids.codes[order], ids.names),
        places=eligible.places and eligible.places.take(order),
        border_distance=None if eligible.border_distance is None else eligible.border_distance[order],
        variables=replace(variables, values=variables.values[np.cumsum(eligible.sample.mask)[order] - 1]),
        categories={column: Labels(label.codes[order], label.names) for column, label in categories.items()},
        values={column: column_values[order] for column, column_values in values.items()},
    )


def _variables(spec: GeoMatchSpec, frame: pd.DataFrame, numeric: list[str], inside: Bools) -> Covariates:
    """For the rows inside: numbers as they are, and an indicator for every category that occurs."""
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


def cluster_codes(spec: GeoMatchSpec, eligible: Eligible, warnings: list[Notice]) -> dict[str | None, Ints]:
    """Each row's cluster in the column that the request names, and under None its address."""
    clusters: dict[str | None, Ints] = {}
    if spec.cluster is not None:
        people = np.flatnonzero(eligible.sample.mask)
        clusters[spec.cluster] = read_clusters(eligible.frame, spec.cluster, people, warnings)
    if (places := eligible.places) is not None and places.kind != "score":
        clusters[None] = places.codes()
    return clusters
