"""A finished job's result, for a script or a notebook."""

import io
import json
import os
from functools import cached_property
from html import escape
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cutline.client.connection import Connection, route
from cutline.client.errors import require_packages

if TYPE_CHECKING:
    import pandas as pd

_ROWS_DISPLAYED = 20
_LABELS = ["term", "variable", "model", "school", "group"]
_NUMBERS = ["estimate", "std_error", "ci_low", "ci_high", "level", "p_value", "n", "first_stage_f"]
_COUNTS = {"n": "Int64", "smallest_group": "Int64"}


class Result:
    """`document` is the JSON result. `tables` and `figures` name what can be fetched from the service."""

    def __init__(self, job_id: str, document: dict[str, Any], connection: Connection) -> None:
        self.job_id = job_id
        self.document = document
        self.method: str = document["method"]
        self.summary: str = document["summary"]
        self.diagnostics: dict[str, Any] = document["diagnostics"]
        self.sample: list[dict[str, Any]] = document["sample"]
        self.warnings: list[dict[str, str]] = document["warnings"]
        self.tables: list[str] = document["tables"]
        self.figures: list[str] = document["figures"]
        self.provenance: dict[str, Any] = document["provenance"]
        self._connection = connection

    @cached_property
    def estimates(self) -> "pd.DataFrame":
        """A row for each estimate. It needs no further request."""
        require_packages("pandas")
        import pandas as pd

        frame = pd.DataFrame(self.document["estimates"], columns=[*_LABELS, *_NUMBERS, "robust_set", "smallest_group"])
        # Before pandas 3, a missing label would become the text "nan".
        frame[_LABELS] = frame[_LABELS].astype("str").where(frame[_LABELS].notna())
        return frame.astype({**dict.fromkeys(_NUMBERS, "float64"), **_COUNTS})

    def table(self, name: str) -> "pd.DataFrame":
        """Whole numbers and yes/no values keep their type where some are missing."""
        require_packages("pandas", "pyarrow")
        import pandas as pd
        import pyarrow as pa
        from pyarrow import parquet

        table = parquet.read_table(io.BytesIO(self.export(name, "parquet")))
        frame: pd.DataFrame = table.to_pandas()
        for heading, column in zip(table.column_names, table.columns, strict=True):
            if column.null_count and pa.types.is_integer(column.type):
                frame[heading] = column.to_pandas(types_mapper=lambda _: pd.Int64Dtype())
            elif column.null_count and pa.types.is_boolean(column.type):
                frame[heading] = column.to_pandas(types_mapper=lambda _: pd.BooleanDtype())
        return frame

    def export(self, name: str, format: str = "csv") -> bytes:
        """A table as a csv, json, parquet or xlsx file."""
        return self._fetch("tables", f"{name}.{format}")

    def figure(self, name: str, format: str = "svg") -> bytes:
        """A figure as an svg, png or pdf file, or as json, its Vega-Lite spec."""
        return self._fetch("figures", f"{name}.{format}")

    def report(self, path: str | os.PathLike[str] | None = None) -> str:
        """The HTML report, which is also written to `path` if there is one."""
        page = self._fetch("report")
        if path is not None:
            Path(path).write_bytes(page)
        return page.decode()

    def bundle(self, path: str | os.PathLike[str] | None = None, tables: str = "csv", figures: str = "svg") -> bytes:
        """A zip file of the result, the report, the tables and the figures, also written to `path` if there is one."""
        archive = self._fetch("bundle.zip", tables=tables, figures=figures)
        if path is not None:
            Path(path).write_bytes(archive)
        return archive

    def public(self) -> "Result":
        """This result with only what its report shows, as are the tables, figures and bundle that it then fetches."""
        return Result(self.job_id, json.loads(self._fetch("result", view="public")), self._connection)

    def __repr__(self) -> str:
        warnings = [f"{_severity_style(warning)[0]}: {warning['message']}" for warning in self.warnings]
        estimates = [self._displayed().to_string(index=False, na_rep="")] if self._shows_estimates else []
        return "\n\n".join([self.summary, *warnings, *estimates, self._contents()])

    def _repr_html_(self) -> str:
        styled = [(_severity_style(warning)[1], escape(warning["message"])) for warning in self.warnings]
        warnings = "".join(
            f'<p style="border-left:4px solid {hue};padding-left:.6em">{text}</p>' for hue, text in styled
        )
        estimates = self._displayed().to_html(index=False, na_rep="", border=0) if self._shows_estimates else ""
        # The classes keep a notebook from reading the text between two dollar signs as mathematics.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p>{escape(self.summary)}</p>{warnings}{estimates}'
            f"<p><small>{escape(self._contents())}</small></p></div>"
        )

    @property
    def _shows_estimates(self) -> bool:
        return bool(self.document["estimates"]) and find_spec("pandas") is not None

    def _displayed(self) -> "pd.DataFrame":
        frame = (
            self.estimates.head(_ROWS_DISPLAYED)
            .drop(columns=["level", "robust_set", "smallest_group"])
            .dropna(axis=1, how="all")
        )
        numbers = frame.select_dtypes("float64").map(lambda value: f"{value:.4g}", na_action="ignore")
        return frame.assign(**{str(name): column for name, column in numbers.items()})

    def _contents(self) -> str:
        count = len(self.document["estimates"]) if self._shows_estimates else 0
        shown = f"The first {_ROWS_DISPLAYED} of {count:,} estimates. " if count > _ROWS_DISPLAYED else ""
        figures = f" Figures: {', '.join(self.figures)}." if self.figures else ""
        return f"{shown}Job {self.job_id}. Tables: {', '.join(self.tables)}.{figures}"

    def _fetch(self, *parts: str, **query: str) -> bytes:
        view = {"view": "public"} if "withheld_tables" in self.document else {}
        return self._connection.send("GET", route("jobs", self.job_id, *parts), params=view | query).content


def _severity_style(warning: dict[str, Any]) -> tuple[str, str]:
    """The heading and the colour of a warning."""
    voices = {"serious": ("Serious warning", "#b3261e"), "note": ("Note", "#d9dee5")}
    return voices.get(warning.get("severity", ""), ("Warning", "#e69f00"))
