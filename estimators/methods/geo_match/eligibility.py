"""Who can be matched: people on a known side, inside the buffer, with every value that a design needs."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from estimators.core.arrays import Bools, Floats
from estimators.core.errors import DataError
from estimators.core.method import Context, Inputs
from estimators.core.phrasing import count_of, listing, number, rows
from estimators.core.result import Notice
from estimators.core.sample import Sample
from estimators.data.answers import yes_no
from estimators.data.columns import numbers
from estimators.data.labels import labels
from estimators.engines.geography.border import distance_to_border, place_border, require_border_nearby
from estimators.engines.geography.geojson import LARGEST_COORDINATE, Border, read_border
from estimators.engines.geography.nearby import nearby_values
from estimators.engines.geography.places import Places, read_places
from estimators.engines.pairs.numeric import paired_differences
from estimators.methods.geo_match.spec import GeoMatchSpec
from estimators.output.warnings import caution


@dataclass(frozen=True)
class Eligible:
    """Everything has a row for each row of the dataset. `frame` has the `nearby` columns, and no outcome.

    `assigned` marks the rows whose treatment is known. `treated_in_scope` counts the treated inside the buffer, or all
    of them if there is none, whether or not they have the values that matching needs.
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
    frame = inputs[spec.dataset].drop(columns=spec.outcomes, errors="ignore")
    treatment = yes_no(frame, spec.treatment)
    screen = _Screen(Sample(len(frame)), treatment == 1, spec, warnings)
    screen.require("treatment", f"Column '{spec.treatment}'", ~np.isnan(treatment))
    border, conversion = None, None
    if spec.border is not None and spec.location is not None:
        border, conversion = place_border(read_border(spec.border), spec.location.kind, warnings)
    places = None if spec.location is None else read_places(frame, spec.location, warnings, conversion)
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
        lost = self.sample.mask & ~present
        if lost.any():
            found = f"{subject} is empty in {rows(lost)} of the {self.sample.size:,} in use at that step"
            self.sample.keep(f"{name} present", present)
            if self.sample.size == 0:
                raise DataError(f"{found}, which leaves nobody to match. Fill it in, or leave it out.", code="no_rows")
            self._require_both_sides(f"{found}, and among the rest", "Fill it in, or leave it out of the request.")
            message = f"{found}. They are left out of every design, and the findings say nothing of them."
            self.warnings.append(caution("missing_values", f"{message} Fill in the values to include them."))
        self._require_both_sides("In the whole dataset", "Check that it is the column that tells who was treated.")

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
            raise DataError(
                f"{where} there are no {side}: '{self.spec.treatment}' says {value} in all "
                f"{count_of(self.sample.size, 'row')}. {cure}",
                code="one_side_empty",
            )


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
            message = (
                f"Column '{spec.border_distance}' is read as metres and never passes {number(largest, 2)}, so the "
                "buffer keeps everyone. If it holds kilometres or miles, convert it."
            )
            warnings.append(caution("border_distance_units", message))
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
