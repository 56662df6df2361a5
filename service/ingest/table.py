"""Writing a source as Parquet while the evidence on its columns is still coming in.

The first batch suggests how to read each column, and the rows are written on that bet. If the whole file then says
otherwise, it is read and written once more. No more than a few batches are ever in memory.
"""

from collections.abc import Collection, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from service.ingest.conversion import STORED, SpeltColumn, TypedColumn, examine
from service.ingest.formats import no_rows
from service.ingest.options import ReadLimits, ReadOptions
from service.ingest.readings import Reading, decide
from service.ingest.source import Batch, Source, text_positions, with_blanks_named
from service.ingest.tally import Tally
from service.ingest.threads import in_order

Columns = list[SpeltColumn | TypedColumn]


@dataclass(frozen=True)
class Written:
    """One entry for each column of the source, skipped ones included."""

    rows: int
    names: list[str]
    tallies: list[Tally]
    readings: list[Reading]
    missing: list[int]


def write_table(source: Source, target: Path, options: ReadOptions, limits: ReadLimits) -> Written:
    as_text = text_positions(options.text_columns, with_blanks_named(source.names))
    reader = _Reader(source, options, limits, as_text)
    written, is_final = reader.write(target, as_text, None)
    if is_final:
        return written
    spelt = {k for k, reading in enumerate(written.readings) if reading.kind in ("text", "codes")}
    again, is_final = reader.write(target, spelt, written.readings)
    if not is_final:
        raise ValueError("A column does not fit the reading that its own cells gave.")
    return replace(written, missing=again.missing)


@dataclass(frozen=True)
class _Reader:
    source: Source
    options: ReadOptions
    limits: ReadLimits
    as_text: Collection[int]

    def write(self, target: Path, spelt: Collection[int], settled: list[Reading] | None) -> tuple[Written, bool]:
        """What was found, and whether the file at `target` holds every row as it should be read."""
        names = with_blanks_named(self.source.names)
        tallies, missing, rows, fits = [Tally() for _ in names], [0] * len(names), 0, True
        with closing(self.source.batches(spelt)) as batches:
            if (head := next(batches, None)) is None:
                raise no_rows()
            self.limits.check_rows(len(head[0]))
            columns = self._examine(head)
            evidence = [column.tally() for column in columns]
            readings = settled or self._decide(names, evidence)

            def convert(batch: Batch) -> tuple[int, list[Tally], Batch | None]:
                columns = self._examine(batch)
                return len(batch[0]), [column.tally() for column in columns], _read(columns, readings) if fits else None

            kept = [k for k, reading in enumerate(readings) if reading.kind != "skipped"]
            schema = pa.schema([(names[k], STORED[readings[k].kind]) for k in kept])
            first = len(head[0]), evidence, _read(columns, readings)
            with _writer(target, schema) as writer, closing(in_order(convert, batches)) as others:
                for size, evidence, values in chain([first], others):
                    for tally, more in zip(tallies, evidence, strict=True):
                        tally.add(more, rows)
                    rows += size
                    self.limits.check_rows(rows)
                    fits = fits and values is not None
                    if fits and values is not None:
                        writer.write_batch(pa.record_batch(values, schema=schema))
                        for k, column in zip(kept, values, strict=True):
                            missing[k] += column.null_count
        final = settled or self._decide(names, tallies)
        return Written(rows, names, tallies, final, missing), fits and final == readings

    def _examine(self, batch: Batch) -> Columns:
        return [examine(column, self.options.missing_values) for column in batch]

    def _decide(self, names: Sequence[str], tallies: Sequence[Tally]) -> list[Reading]:
        readings = decide(names, tallies, self.as_text, self.options, self.source.delimiter)
        return [
            reading if name or tally.shapes else Reading("skipped")
            for name, tally, reading in zip(self.source.names, tallies, readings, strict=True)
        ]


def _read(columns: Columns, readings: Sequence[Reading]) -> Batch | None:
    """The batch's values, or None if it holds cells that the readings did not foresee."""
    try:
        return [
            column.read(reading) for column, reading in zip(columns, readings, strict=True) if reading.kind != "skipped"
        ]
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None


def _writer(target: Path, schema: pa.Schema) -> pq.ParquetWriter:
    # Dictionaries, statistics and compression would together take longer than reading the file does.
    return pq.ParquetWriter(
        target,
        schema,
        compression="none",
        use_dictionary=False,
        write_statistics=False,
        write_batch_size=2**14,
        store_schema=False,
    )
