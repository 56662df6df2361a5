"""Reading the typed batches that an isolated reader has left in an Arrow file."""

from collections.abc import Callable, Collection, Generator, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from estimators.data.labels import label_of
from service.ingest.source import Batch, column_names
from service.ingest.threads import Outcome, in_order


class SpooledSource:
    """Without `has_integers`, the format keeps counts and ids as floats, and whole ones are taken for integers."""

    delimiter: str | None = None

    def __init__(self, path: Path, notes: list[str], has_integers: bool) -> None:
        self._path, self._notes, self._has_integers = path, notes, has_integers
        with pa.OSFile(str(path)) as file:
            self.names = column_names(pa.ipc.open_stream(file).schema.names)

    def notes(self) -> list[str]:
        return self._notes

    def map_batches(self, work: Callable[[Batch], Outcome], as_text: Collection[int]) -> Generator[Outcome, None, None]:
        def read(batch: pa.RecordBatch) -> Outcome:
            return work([_spelt(c) if k in as_text else self._narrowed(c) for k, c in enumerate(batch.columns)])

        with pa.OSFile(str(self._path)) as file:
            batches = _batches(file)
            yield from map(read, islice(batches, 1))
            yield from in_order(read, batches)

    def _narrowed(self, column: pa.Array) -> pa.Array:
        if pa.types.is_floating(column.type) and not self._has_integers:
            with suppress(pa.ArrowInvalid):
                return column.cast(pa.int64())
        if pa.types.is_decimal(column.type) or pa.types.is_uint64(column.type):
            with suppress(pa.ArrowInvalid):
                return column.cast(pa.int64())
            return _spelt(column)
        return column


def _batches(file: pa.NativeFile) -> Iterator[pa.RecordBatch]:
    while file.tell() < file.size():
        yield from (batch for batch in pa.ipc.open_stream(file) if batch.num_rows)


def _spelt(column: pa.Array) -> pa.Array:
    """Whole numbers and dates at midnight are written plainly, where Arrow would give 1e+10 or add the time."""
    if pa.types.is_floating(column.type):
        return pa.array([None if value is None else label_of(value) for value in column.to_pylist()], pa.string())
    text = column.cast(pa.string())
    return pc.replace_substring(text, " 00:00:00.000000", "") if pa.types.is_timestamp(column.type) else text
