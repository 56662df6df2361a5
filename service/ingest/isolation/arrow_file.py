"""Passes typed batches from an isolated reader to its parent in an Arrow file, in the few types of a dataset."""

from collections import defaultdict
from collections.abc import Callable, Collection, Generator, Iterable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from estimators.core.phrasing import listing
from service.batches import small_slices, unpacked_size
from service.errors import UnreadableFile
from service.ingest.formats.detection import no_rows
from service.ingest.isolation.task import ReaderTask, number_text
from service.ingest.source import Batch, Outcome, column_names, map_in_threads

# The years 1 to 9999, in seconds from 1970.
EARLIEST, LATEST = -62_135_596_800, 253_402_300_799


def write_arrow_file(batches: Iterable[pa.RecordBatch], task: ReaderTask) -> list[str]:
    """Write the batches to the task's target, and return notes on the types that were changed.

    Each batch is a stream of its own, since an empty column shows no type.
    """
    rows = size = 0
    changed: dict[str, dict[str, None]] = defaultdict(dict)
    with pa.OSFile(str(task.target), "wb") as file:
        for batch in batches:
            rows += batch.num_rows
            size += unpacked_size(batch)
            task.limits.check_rows(rows)
            task.limits.check_bytes(size)
            batch.validate(full=True)
            names = batch.schema.names
            for part in small_slices(batch):
                simple = pa.record_batch(list(map(_simple, part.columns, names)), names=names)
                with pa.ipc.new_stream(file, simple.schema) as writer:
                    writer.write_batch(simple)
            for field in batch.schema:
                changed[_note(field.type)][field.name] = None
    if not rows:
        raise no_rows()
    return [note.format(listing(names, most=25)) for note, names in changed.items() if note]


def _note(kind: pa.DataType) -> str:
    if pa.types.is_float32(kind):
        return "Read the single-precision numbers in {} as they print, so that 2.3 is 2.3 and not 2.29999995."
    if pa.types.is_timestamp(kind) and kind.tz:
        return "Turned times with a zone into UTC in {}."
    return "Read the durations in {} as seconds." if pa.types.is_duration(kind) else ""


def _simple(column: pa.Array, name: str) -> pa.Array:
    if isinstance(column, pa.ExtensionArray):
        column = (
            pa.array(map(str, column.to_pylist()), mask=column.is_null())
            if column.type == pa.uuid()
            else column.storage
        )
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    kind = column.type
    if pa.types.is_boolean(kind):
        return column
    if kind == pa.uint64() or (pa.types.is_decimal(kind) and kind.scale == 0):
        # Only the values can tell whether these are integers, or ids too long for that.
        return column
    if pa.types.is_integer(kind):
        return column.cast(pa.int64())
    if pa.types.is_floating(kind):
        return _doubles(column)
    if pa.types.is_decimal(kind):
        return column.cast(pa.string()).cast(pa.float64())
    if pa.types.is_duration(kind):
        return pc.divide(
            column.cast(pa.duration("us"), safe=False).cast(pa.int64()).cast(pa.float64(), safe=False), 1e6
        )
    if pa.types.is_date(kind) or pa.types.is_timestamp(kind):
        return _moments(column, name)
    return column.cast(pa.string())


def _doubles(column: pa.Array) -> pa.Array:
    doubles = column.cast(pa.float64())
    if pa.types.is_float32(column.type):
        # Widened bit for bit, a score of 2.3 would fall below a cutoff of 2.3. Whole numbers are exact as they are.
        doubles = pc.if_else(pc.equal(pc.floor(doubles), doubles), doubles, column.cast(pa.string()).cast(pa.float64()))
    return pc.if_else(pc.is_nan(doubles), pa.nulls(len(doubles), pa.float64()), doubles)


def _moments(column: pa.Array, name: str) -> pa.Array:
    # Checked in seconds, because a far date would wrap round in microseconds.
    bounds = pc.min_max(column.cast(pa.timestamp("s"), safe=False).cast(pa.int64())).as_py()
    if bounds["min"] is not None and not EARLIEST <= bounds["min"] <= bounds["max"] <= LATEST:
        raise bad_date(name)
    return column.cast(pa.timestamp("us"), safe=False)


def bad_date(name: str) -> UnreadableFile:
    """The refusal of a stored date that no calendar of ours holds."""
    return UnreadableFile(f"Column '{name}' has a date outside the years 1 to 9999. Correct it.", code="bad_date")


def is_arrow_file(path: Path) -> bool:
    """Whether a reader has left Arrow batches, whose first bytes no UTF-8 text has, and not CSV."""
    with path.open("rb") as file:
        return file.read(4) == b"\xff\xff\xff\xff"


class ArrowFileSource:
    """A `TableSource` of the batches that `write_arrow_file` has left.

    Without `has_integers`, the format keeps counts and ids as floats, and whole ones are taken for integers. Without
    `has_types`, its text is read as a CSV file's would be.
    """

    def __init__(self, path: Path, notes: list[str], has_integers: bool, has_types: bool = True) -> None:
        self.delimiter = None if has_types else ","
        self._path, self._notes, self._has_integers = path, notes, has_integers
        with pa.OSFile(str(path)) as file:
            self.names = column_names(pa.ipc.open_stream(file).schema.names)

    def notes(self) -> list[str]:
        return self._notes

    def map_batches(self, work: Callable[[Batch], Outcome], as_text: Collection[int]) -> Generator[Outcome, None, None]:
        def read(batch: pa.RecordBatch) -> Outcome:
            return work([_as_text(c) if k in as_text else self._narrowed(c) for k, c in enumerate(batch.columns)])

        with pa.OSFile(str(self._path)) as file:
            batches = _batches(file)
            yield from map(read, islice(batches, 1))
            yield from map_in_threads(read, batches)

    def _narrowed(self, column: pa.Array) -> pa.Array:
        if pa.types.is_floating(column.type) and not self._has_integers:
            with suppress(pa.ArrowInvalid):
                return column.cast(pa.int64())
        if pa.types.is_decimal(column.type) or pa.types.is_uint64(column.type):
            with suppress(pa.ArrowInvalid):
                return column.cast(pa.int64())
            return _as_text(column)
        return column


def _batches(file: pa.NativeFile) -> Iterator[pa.RecordBatch]:
    while file.tell() < file.size():
        yield from (batch for batch in pa.ipc.open_stream(file) if batch.num_rows)


def _as_text(column: pa.Array) -> pa.Array:
    """Whole numbers and dates at midnight are written plainly, where Arrow would give 1e+10 or add the time."""
    if pa.types.is_floating(column.type):
        return pa.array([None if value is None else number_text(value) for value in column.to_pylist()], pa.string())
    text = column.cast(pa.string())
    return pc.replace_substring(text, " 00:00:00.000000", "") if pa.types.is_timestamp(column.type) else text
