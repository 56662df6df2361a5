"""Who can be matched: people on a known side, inside the buffer, with every value that a design needs."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from estimators.core.answers import yes_no
from estimators.core.arrays import Bools, Floats
from estimators.core.columns import numbers
from estimators.core.errors import DataError
from estimators.core.labels import labels
from estimators.core.method import Context, Inputs
from estimators.core.phrasing import count_of, listing, number, rows
from estimators.core.result import Notice
from estimators.core.sample import Sample
from estimators.matching.geography.border import distance_to_border, require_border_nearby
from estimators.matching.geography.geojson import border_lines
from estimators.matching.geography.nearby import nearby_values
from estimators.matching.geography.places import Places, read_places
from estimators.matching.spec import GeoMatchSpec


@dataclass(frozen=True)
class Eligible:
    """Everything has a row for each row of the dataset. `frame` has the `nearby` columns, and no outcome."""

    frame: pd.DataFrame
    treated: Bools
    places: Places | None
    border_distance: Floats | None
    sample: Sample


def find_eligible(spec: GeoMatchSpec, inputs: Inputs, warnings: list[Notice], context: Context) -> Eligible:
    frame = inputs[spec.dataset].drop(columns=spec.outcomes, errors="ignore")
    treatment = yes_no(frame, spec.treatment)
    screen = _Screen(Sample(len(frame)), treatment == 1, spec.treatment, warnings)
    screen.require("treatment", f"Column '{spec.treatment}'", ~np.isnan(treatment))
    places = None if spec.location is None else read_places(frame, spec.location, warnings)
    if spec.location and places and (spec.chosen_designs != ["covariates"] or spec.border or spec.nearby):
        screen.require("location", f"The location ({listing(spec.location.names)})", places.known)
    distances = _border_distance(spec, frame, places, screen, context)
    if distances is not None and spec.buffer_m is not None:
        screen.require("distance to the border", "The distance to the border", ~np.isnan(distances))
        screen.keep_buffer(distances, spec.buffer_m)
    for entry in spec.nearby:
        assert places and spec.location  # noqa: PT018
        values, inside = np.full(len(frame), np.nan), screen.sample.mask
        location = entry.location or spec.location
        values[inside] = nearby_values(places.take(inside), inputs[entry.dataset], entry, location, warnings, context)
        frame[entry.name] = values
    radii = {entry.name: entry.radius_m for entry in spec.nearby}
    for column in _needed_columns(spec):
        subject = f"Column '{column}'"
        if column in radii:
            subject = f"With nothing within {number(radii[column])} m, nearby '{column}'"
        screen.require(f"'{column}'", subject, _present(frame, column))
    return Eligible(frame, screen.treated, places, distances, screen.sample)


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
    treatment: str
    warnings: list[Notice]

    def require(self, name: str, subject: str, present: Bools) -> None:
        lost = self.sample.mask & ~present
        if lost.any():
            self.sample.keep(f"{name} present", present)
            found = f"{subject} is empty in {rows(lost)}"
            if self.sample.size == 0:
                raise DataError(f"{found}, which leaves nobody to match. Fill it in, or leave it out.", code="no_rows")
            self._require_both_sides(f"{found}, and among the rest", "Fill it in, or leave it out of the request.")
            message = f"{found}. They are left out of every design, and the findings say nothing of them."
            self.warnings.append(Notice("missing_values", f"{message} Fill in the values to include them."))
        self._require_both_sides("In the whole dataset", "Check that it is the column that tells the two sides apart.")

    def keep_buffer(self, distances: Floats, buffer: float) -> None:
        nearest = [float(distances[self.sample.mask & side].min()) for side in (self.treated, ~self.treated)]
        cure = (
            f"The nearest treated person is {number(nearest[0])} m from the border, and the nearest control "
            f"{number(nearest[1])} m. Widen 'buffer_m', or check the border."
        )
        self.sample.keep(f"within {number(buffer)} m of the border", distances <= buffer)
        if self.sample.size == 0:
            raise DataError(f"Nobody is within the buffer of {number(buffer)} m. {cure}", code="empty_buffer")
        self._require_both_sides(f"Within the buffer of {number(buffer)} m", cure)

    def _require_both_sides(self, where: str, cure: str) -> None:
        if self.sample.size == 0:
            raise DataError("The dataset has no rows. Upload one with a row for each person.", code="no_rows")
        treated = np.count_nonzero(self.treated & self.sample.mask)
        if treated in (0, self.sample.size):
            side, value = ("controls", "yes") if treated else ("treated people", "no")
            raise DataError(
                f"{where} there are no {side}, so one side is empty: '{self.treatment}' says {value} in all "
                f"{count_of(self.sample.size, 'row')}. {cure}",
                code="one_side_empty",
            )


def _border_distance(
    spec: GeoMatchSpec, frame: pd.DataFrame, places: Places | None, screen: _Screen, context: Context
) -> Floats | None:
    if spec.border_distance is not None:
        distances = np.abs(numbers(frame, spec.border_distance))
        if spec.buffer_m is not None and 0 < (largest := np.nanmax(distances, initial=0)) < spec.buffer_m / 10:
            message = (
                f"Column '{spec.border_distance}' is read as metres and never passes {number(largest, 2)}, so the "
                "buffer keeps everyone. If it holds kilometres or miles, convert it."
            )
            screen.warnings.append(Notice("border_distance_units", message))
        return distances
    if places is None or spec.location is None:
        return None
    if spec.location.cutoff is not None:
        centred = places.values[:, 0] - spec.location.cutoff
        _warn_of_crossing(centred[screen.sample.mask], screen.treated[screen.sample.mask], screen.warnings)
        # Rounding must not put 0.8 outside a buffer of 0.1 around 0.7.
        return np.abs(centred).round(12)
    if spec.border is None:
        return None
    lines = border_lines(spec.border)
    distances = distance_to_border(places, lines, context)
    require_border_nearby(places, lines, distances, spec.buffer_m, context)
    return distances


def _warn_of_crossing(centred: Floats, treated: Bools, warnings: list[Notice]) -> None:
    side = np.sign(centred) * np.where(treated, 1, -1)
    if crossing := min(np.count_nonzero(side > 0), np.count_nonzero(side < 0)):
        message = (
            f"The cutoff does not separate the two sides: {count_of(int(crossing), 'row')} lie on the wrong one. Those "
            "who cross may have chosen to, which biases the pairs. Check 'cutoff', or use the fuzzy design of 'rd'."
        )
        warnings.append(Notice("cutoff_crossed", message))
