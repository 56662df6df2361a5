"""Writing a source as Parquet while the evidence on its columns is still coming in.

The first batch suggests how to read each column, and the rows are written on that bet. If the whole file then says
otherwise, it is read and written again. No more than a few batches are ever in memory.
"""

from collections.abc import Collection, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from estimators.data.plausible import CENSUS_MISSING_CODES
from service.ingest.conversion import STORED, SpeltColumn, TypedColumn, examine
from service.ingest.formats import no_rows
from service.ingest.options import ReadLimits, ReadOptions
from service.ingest.readings import Reading, decide
from service.ingest.shapes import Trait
from service.ingest.source import Batch, Source, text_positions, with_blanks_named
from service.ingest.tally import Tally

# One for the bet, one for the spelling of cells that came as values, and one for what that spelling has changed.
MOST_PASSES = 3

Columns = list[SpeltColumn | TypedColumn]


@dataclass(frozen=True)
class Written:
    """One entry for each column of the source, skipped ones included."""

    rows: int
    names: list[str]
    tallies: list[Tally]
    readings: list[Reading]
    missing: list[int]
    census_codes: list[set[float]]


def write_table(source: Source, target: Path, options: ReadOptions, limits: ReadLimits) -> Written:
    as_text = text_positions(options.text_columns, with_blanks_named(source.names))
    spelt, bet = set(as_text), None
    for _ in range(MOST_PASSES):
        attempt = _Pass(source, options, limits, as_text, bet)
        written = attempt.write(target, spelt)
        blurred = {k for k, tally in enumerate(written.tallies) if _lacks_spelling(tally, written.readings[k])}
        if attempt.fits and attempt.bet == written.readings and not blurred:
            return written
        spelt, bet = spelt | blurred, written.readings
    raise ValueError("A column does not fit the reading that its own cells gave.")


def _lacks_spelling(tally: Tally, reading: Reading) -> bool:
    """Whether some cells came as values, and others have since shown that the way they were written matters."""
    return {Trait.TYPED, Trait.SPELT} <= tally.traits and (not tally.is_plain or reading.kind == "text")


@dataclass
class _Pass:
    """Without a `bet`, the first batch makes one. `fits` stays true while every cell can be read under it."""

    source: Source
    options: ReadOptions
    limits: ReadLimits
    as_text: Collection[int]
    bet: list[Reading] | None
    fits: bool = True

    def write(self, target: Path, spelt: Collection[int]) -> Written:
        names = with_blanks_named(self.source.names)
        tallies, missing, rows = [Tally() for _ in names], [0] * len(names), 0
        census_codes: list[set[float]] = [set() for _ in names]
        with closing(self.source.map_batches(self._convert, spelt)) as batches:
            first = next(batches, None)
            if first is None or self.bet is None:
                raise no_rows()
            kept = [k for k, reading in enumerate(self.bet) if reading.kind != "skipped"]
            schema = pa.schema([(names[k], STORED[self.bet[k].kind]) for k in kept])
            with _writer(target, schema) as writer:
                for size, evidence, values in chain([first], batches):
                    for tally, more in zip(tallies, evidence, strict=True):
                        tally.add(more, rows)
                    rows += size
                    self.limits.check_rows(rows)
                    if values is None:
                        self.fits = False
                    elif self.fits:
                        writer.write_batch(pa.record_batch(values, schema=schema))
                        for k, column in zip(kept, values, strict=True):
                            missing[k] += column.null_count
                            census_codes[k] |= _census_codes(column)
        return Written(rows, names, tallies, self._decide(tallies), missing, census_codes)

    def _convert(self, batch: Batch) -> tuple[int, list[Tally], Batch | None]:
        columns = [examine(column, self.options.missing_values) for column in batch]
        evidence = [column.tally() for column in columns]
        self.bet = self.bet or self._decide(evidence)
        return len(batch[0]), evidence, _read(columns, self.bet) if self.fits else None

    def _decide(self, tallies: Sequence[Tally]) -> list[Reading]:
        names = with_blanks_named(self.source.names)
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


def _census_codes(column: pa.Array) -> set[float]:
    is_numeric = pa.types.is_integer(column.type) or pa.types.is_floating(column.type)
    if not is_numeric or (pc.min(column).as_py() or 0) > max(CENSUS_MISSING_CODES):
        return set()
    return set(column.filter(pc.is_in(column, pa.array(CENSUS_MISSING_CODES).cast(column.type))).unique().to_pylist())


def _writer(target: Path, schema: pa.Schema) -> pq.ParquetWriter:
    # Dictionaries, statistics and compression would together take longer than reading the file does.
    return pq.ParquetWriter(
        target,
        schema,
        compression="none",
        use_dictionary=False,
        write_statistics=False,
        write_batch_size=2**17,
        max_rows_per_page=2**17,
        store_schema=False,
    )
