"""The request of `factors`."""

from collections.abc import Iterable

from estimators.core.spec import ColumnUse, DatasetId
from estimators.engines.factor_model.spec import MeasurementSpec


class FactorsSpec(MeasurementSpec):
    """Estimate one to three abilities from noisy measures of each."""

    dataset: DatasetId
    """The id of an uploaded dataset with one row for each person."""

    def columns(self) -> Iterable[ColumnUse]:
        return self.measurement_columns(self.dataset)
