"""Writes a source as Parquet while the evidence on its columns is still coming in.

The first batch suggests how to read each column, and the rows are written on that guess. If the whole file then says
otherwise, it is read and written again. No more than a few batches are ever in memory.
"""

from collections.abc import Collection, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from estimators.data.plausible import CENSUS_MISSING_CODES
from service.ingest.formats.detection import no_rows
from service.ingest.options import ReadLimits, ReadOptions
from service.ingest.source import Batch, TableSource, text_positions, with_blanks_named
from service.ingest.values.conversion import ARROW_TYPES, TextColumn, TypedColumn, wrap_column
from service.ingest.values.day_counts import may_be_days
from service.ingest.values.inference import ParseRule, infer_rules
from service.ingest.values.shapes import Trait
from service.ingest.values.tally import ColumnTally

# One for the guess, one for the spelling of cells that came as values, and one for what that spelling has changed.
MOST_PASSES = 3

Columns = list[TextColumn | TypedColumn]


@dataclass(frozen=True)
class WrittenTable:
    """What writing a table found. Each list has an entry for each column of the source, skipped ones included."""

    rows: int
    names: list[str]
    tallies: list[ColumnTally]
    rules: list[ParseRule]
    missing: list[int]
    census_codes: list[set[float]]
    day_spans: list[tuple[float, float] | None]


def write_table(source: TableSource, target: Path, options: ReadOptions, limits: ReadLimits) -> WrittenTable:
    """Infer each column's type, and write the source's rows to `target` as Parquet."""
    as_text = text_positions(options.text_columns, with_blanks_named(source.names))
    as_written, guess = set(as_text), None
    for _ in range(MOST_PASSES):
        attempt = _WritePass(source, options, limits, as_text, guess)
        written = attempt.write(target, as_written)
        needs_text = {k for k, tally in enumerate(written.tallies) if _lacks_spelling(tally, written.rules[k])}
        if attempt.fits and attempt.guess == written.rules and not needs_text:
            return written
        as_written, guess = as_written | needs_text, written.rules
    raise ValueError("A column does not fit the rule that its own cells gave.")


def _lacks_spelling(tally: ColumnTally, rule: ParseRule) -> bool:
    """Whether some cells came as values, and others have since shown that the way they were written matters."""
    return {Trait.TYPED, Trait.FROM_TEXT} <= tally.traits and (not tally.is_plain or rule.kind == "text")


@dataclass
class _WritePass:
    """Reads the whole source once, and writes it under a guess at the columns' rules.

    Without a `guess`, the first batch makes one. `fits` stays true while every cell can be read under it.
    """

    source: TableSource
    options: ReadOptions
    limits: ReadLimits
    as_text: Collection[int]
    guess: list[ParseRule] | None
    fits: bool = True

    def write(self, target: Path, as_written: Collection[int]) -> WrittenTable:
        names = with_blanks_named(self.source.names)
        tallies, missing, rows = [ColumnTally() for _ in names], [0] * len(names), 0
        census_codes: list[set[float]] = [set() for _ in names]
        spans: list[tuple[float, float] | None] = [(np.inf, -np.inf)] * len(names)
        with closing(self.source.map_batches(self._convert, as_written)) as batches:
            first = next(batches, None)
            if first is None or self.guess is None:
                raise no_rows()
            kept = [k for k, rule in enumerate(self.guess) if rule.kind != "skipped"]
            schema = pa.schema([(names[k], ARROW_TYPES[self.guess[k].kind]) for k in kept])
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
                            spans[k] = _day_span(column, spans[k])
        return WrittenTable(rows, names, tallies, self._infer_rules(tallies), missing, census_codes, spans)

    def _convert(self, batch: Batch) -> tuple[int, list[ColumnTally], Batch | None]:
        columns = [wrap_column(column, self.options.missing_values) for column in batch]
        evidence = [column.tally() for column in columns]
        self.guess = self.guess or self._infer_rules(evidence)
        return len(batch[0]), evidence, _read(columns, self.guess) if self.fits else None

    def _infer_rules(self, tallies: Sequence[ColumnTally]) -> list[ParseRule]:
        names = with_blanks_named(self.source.names)
        rules = infer_rules(names, tallies, self.as_text, self.options, self.source.delimiter)
        return [
            rule if name or tally.shapes else ParseRule("skipped")
            for name, tally, rule in zip(self.source.names, tallies, rules, strict=True)
        ]


def _read(columns: Columns, rules: Sequence[ParseRule]) -> Batch | None:
    """The batch's values, or None if it holds cells that the rules did not foresee."""
    try:
        return [column.read(rule) for column, rule in zip(columns, rules, strict=True) if rule.kind != "skipped"]
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None


def _census_codes(column: pa.Array) -> set[float]:
    is_numeric = pa.types.is_integer(column.type) or pa.types.is_floating(column.type)
    # numpy compares several times faster than Arrow finds a minimum. Nulls become NaN, which is below nothing.
    if not is_numeric or not np.any(column.to_numpy(zero_copy_only=False) <= max(CENSUS_MISSING_CODES)):
        return set()
    return set(column.filter(pc.is_in(column, pa.array(CENSUS_MISSING_CODES).cast(column.type))).unique().to_pylist())


def _day_span(column: pa.Array, span: tuple[float, float] | None) -> tuple[float, float] | None:
    """The least and greatest value so far, for only as long as they could be counts of days."""
    if span is None or not (pa.types.is_integer(column.type) or pa.types.is_floating(column.type)):
        return None
    least, greatest = pc.min_max(column).as_py().values()
    if least is None:
        return span
    return (min(span[0], least), max(span[1], greatest)) if may_be_days(least) and may_be_days(greatest) else None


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
