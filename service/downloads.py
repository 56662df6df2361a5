"""Writes a finished job's downloads: its result, a table, a figure, the report, or all of them in a zip file."""

import json
import shutil
import zipfile
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import IO, Literal

import sqlalchemy as sa

from estimators.core.phrasing import listing, nearest_name
from estimators.registry import find_method
from service.errors import NotFound, Unavailable
from service.lineage import Lineage, combined_lineage
from service.outputs import Outputs
from service.reports.exports import TABLE_MEDIA_TYPES, parquet_parts, write_table
from service.reports.figures import FIGURE_MEDIA_TYPES, NotDrawn, render_figure
from service.reports.page import UNDRAWN, Source, render_report
from service.reports.public import public_view, require_public_figure, require_public_table
from service.store import schema
from service.store.renderings import find_rendering, keep_rendering
from service.store.results import read_outputs, table_blob
from service.store.schema import Row
from service.store.store import Store

NO_FIGURES = "none"
# Anything larger is written again each time, and not kept.
_LARGEST_KEPT = 2**25


@dataclass(frozen=True)
class Download:
    """One file of a job. A bundle's `format` is that of its tables, and `figure_format` that of its figures."""

    kind: Literal["result", "table", "figure", "report", "bundle"]
    name: str
    format: str
    public: bool = False
    figure_format: str = "svg"

    @property
    def file_name(self) -> str:
        return f"{self.name}.{'zip' if self.kind == 'bundle' else self.format}"

    @property
    def kept_as(self) -> str | None:
        """The name under which it is stored once made, or None. No copy is kept of anybody's rows."""
        if self.kind in ("table", "bundle") and not self.public:
            return None
        view = "public" if self.public and self.kind != "report" else "whole"
        return " ".join([view, self.kind, self.name, self.format, self.figure_format])


class DownloadWriter:
    """Writes the files of a job that has succeeded."""

    def __init__(self, store: Store, job: Row) -> None:
        self._store, self._job = store, job
        self._all_drawn = True

    def write(self, asked: Download, target: Path) -> None:
        """Write a file to `target`, from the stored copy if there is one, and otherwise keep a copy for next time."""
        self.check(asked)
        if asked.kept_as and (kept := find_rendering(self._store.database, self._job.id, asked.kept_as)):
            with suppress(NotFound):
                return self._store.blobs.copy_out(kept.path, target)
        with target.open("wb") as file:
            self._write(asked, file, target.parent)
        # What kept a figure from being drawn may pass.
        if asked.kept_as and self._all_drawn and target.stat().st_size <= _LARGEST_KEPT:
            with suppress(Unavailable):
                keep_rendering(self._store, self._job, asked.kept_as, target)

    def check(self, asked: Download) -> None:
        """Refuse a table or a figure that the result lacks, or that has no public view."""
        if asked.kind == "table":
            _require(asked, self._whole.tables, TABLE_MEDIA_TYPES)
            if asked.public:
                require_public_table(self._whole, asked.name)
        elif asked.kind == "figure":
            _require(asked, self._whole.figures, FIGURE_MEDIA_TYPES)
            if asked.public:
                require_public_figure(self._public, asked.name)

    @cached_property
    def _whole(self) -> Outputs:
        return read_outputs(self._store, self._job, with_figures=True)

    @cached_property
    def _public(self) -> Outputs:
        return public_view(self._whole, find_method(self._job.method))

    def _view(self, asked: Download) -> Outputs:
        return self._public if asked.public else self._whole

    def _write(self, asked: Download, file: IO[bytes], scratch: Path) -> None:
        match asked.kind:
            case "result":
                file.write(json.dumps(self._view(asked).document, ensure_ascii=False, allow_nan=False).encode())
            case "table":
                self._write_table(asked, file, scratch)
            case "figure":
                file.write(render_figure(self._view(asked).figures[asked.name].spec, asked.format))
            case "report":
                page = render_report(self._whole, find_method(self._job.method), *self._origins())
                self._all_drawn &= UNDRAWN not in page
                file.write(page.encode())
            case "bundle":
                self._write_bundle(asked, file, scratch)

    def _write_table(self, asked: Download, file: IO[bytes], scratch: Path) -> None:
        if asked.public:
            return write_table(file, [self._public.read_table(asked.name)], asked.format, asked.name)
        self._store.blobs.copy_out(table_blob(self._store, self._job, asked.name), scratch / "stored")
        with (scratch / "stored").open("rb") as stored:
            if asked.format == "parquet":
                shutil.copyfileobj(stored, file)
            else:
                write_table(file, parquet_parts(stored), asked.format, asked.name)

    def _write_bundle(self, asked: Download, file: IO[bytes], scratch: Path) -> None:
        """The layout is that of `cutline fetch`. A figure that cannot be drawn comes as its Vega-Lite spec."""
        view, member = self._view(asked), scratch / "member"

        def add(part: Download, folder: str = "") -> None:
            self.write(part, member)
            archive.write(member, folder + part.file_name)

        # A large table's time goes on compression, and higher levels gain little.
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.writestr("result.json", json.dumps(view.document, indent=2))
            add(Download("report", "report", "html"))
            for name in view.tables:
                add(Download("table", name, asked.format, asked.public))
            for name in view.figures if asked.figure_format != NO_FIGURES else ():
                try:
                    add(Download("figure", name, asked.figure_format, asked.public), "figures/")
                except NotDrawn:
                    self._all_drawn = False
                    add(Download("figure", name, "json", asked.public), "figures/")

    def _origins(self) -> tuple[dict[str, Source], Lineage]:
        kept, ids = schema.datasets.c, list(self._whole.document["provenance"]["datasets"])
        columns = kept.id, kept.name, kept.row_count, kept.sha256, kept.overrides, kept.lineage
        rows = sorted(
            self._store.database.read(sa.select(*columns).where(kept.id.in_(ids))), key=lambda row: ids.index(row.id)
        )
        return {row.id: Source(row.name, row.overrides, row.lineage is not None) for row in rows}, combined_lineage(
            rows
        )


def _require(asked: Download, names: Collection[str], formats: Collection[str]) -> None:
    if asked.name not in names:
        detail = f"The result has no {asked.kind} '{asked.name[:100]}'. {nearest_name(asked.name, names)}"
        raise NotFound(detail.strip(), code=f"{asked.kind}_not_found")
    if asked.format not in formats:
        detail = f"A {asked.kind} comes as {listing(formats)}, not as '{asked.format[:20]}'."
        raise NotFound(detail, code="unknown_format")
