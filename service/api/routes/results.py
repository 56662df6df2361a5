"""The routes that download a finished job's result, tables, figures and report."""

import os
from collections.abc import Collection, Iterator, Mapping
from typing import IO, Annotated, Any

import sqlalchemy as sa
from anyio import to_thread
from fastapi import APIRouter, Path, Request, Response
from fastapi.responses import HTMLResponse, JSONResponse, StreamingResponse

from estimators.core.phrasing import listing, nearest_name
from estimators.registry import find_method
from service.api.large_exports import export_in_child, is_large
from service.api.schemas import Result
from service.api.state import caller_of, state_of
from service.errors import NotFound
from service.outputs import Outputs
from service.reports.exports import TABLE_MEDIA_TYPES, export_table
from service.reports.figures import FIGURE_MEDIA_TYPES, render_figure
from service.reports.page import Source, render_report
from service.store import lookup, schema
from service.store.results import locate_table, read_outputs

router = APIRouter(prefix="/v1/jobs/{id}", tags=["results"])

# Should a user's text ever get past the escaping, a browser still runs and fetches nothing.
CONTENT_POLICY = {"Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:"}


def _file_of(media_types: Mapping[str, str]) -> dict[str, Any]:
    content: dict[str, Any] = {media_type.split(";")[0]: {} for media_type in media_types.values()}
    return {"response_class": Response, "responses": {200: {"description": "The file.", "content": content}}}


@router.get("/result", response_model=Result)
def get_result(request: Request, id: str) -> Response:
    """The summary, estimates and warnings. 409 until the job has succeeded."""
    document = _outputs(request, id).document
    state_of(request).record_download(caller_of(request), id, "result")
    return JSONResponse(document)


@router.get("/tables/{name}.{format}", **_file_of(TABLE_MEDIA_TYPES))
async def get_table(
    request: Request, id: str, name: str, format: Annotated[str, Path(json_schema_extra={"enum": [*TABLE_MEDIA_TYPES]})]
) -> Response:
    """One of the result's `tables`. JSON is a list of row objects."""
    state = state_of(request)
    outputs = await to_thread.run_sync(_outputs, request, id)
    _require("table", name, outputs.tables, format, TABLE_MEDIA_TYPES)
    blob, cells = await to_thread.run_sync(locate_table, state.store, id, name)
    content: bytes | IO[bytes]
    if is_large(cells, format):
        content = await export_in_child(request, blob, format, name)
    else:
        content = await state.render(lambda: export_table(outputs.read_table(name), format, name))
    file_name, media_type = f"{name}.{format}", TABLE_MEDIA_TYPES[format]
    return await to_thread.run_sync(_download, request, id, file_name, content, media_type, format == "json")


@router.get("/figures/{name}.{format}", **_file_of(FIGURE_MEDIA_TYPES))
async def get_figure(
    request: Request,
    id: str,
    name: str,
    format: Annotated[str, Path(json_schema_extra={"enum": [*FIGURE_MEDIA_TYPES]})],
) -> Response:
    """One of the result's `figures`. JSON is its Vega-Lite spec."""

    def draw() -> Response:
        figures = _outputs(request, id, with_figures=True).figures
        _require("figure", name, figures, format, FIGURE_MEDIA_TYPES)
        content = render_figure(figures[name].spec, format)
        return _download(request, id, f"{name}.{format}", content, FIGURE_MEDIA_TYPES[format], inline=True)

    return await state_of(request).render(draw)


@router.get("/report", response_class=HTMLResponse)
async def get_report(request: Request, id: str) -> Response:
    """One self-contained page, with no row-level data."""
    state = state_of(request)

    def write() -> Response:
        outputs = _outputs(request, id, with_figures=True)
        kept, ids = schema.datasets.c, outputs.document["provenance"]["datasets"]
        rows = state.store.database.read(sa.select(kept.id, kept.name, kept.overrides).where(kept.id.in_(ids)))
        sources = {row.id: Source(row.name, row.overrides) for row in rows}
        page = render_report(outputs, find_method(outputs.document["method"]), sources)
        return _download(request, id, "report.html", page.encode(), "text/html", inline=True)

    return await state.render(write)


def _outputs(request: Request, job_id: str, with_figures: bool = False) -> Outputs:
    store = state_of(request).store
    job = lookup.get_owned(store.database, schema.jobs, caller_of(request).tenant, job_id)
    return read_outputs(store, job, with_figures=with_figures)


def _require(noun: str, name: str, names: Collection[str], format: str, formats: Collection[str]) -> None:
    if name not in names:
        detail = f"The result has no {noun} '{name[:100]}'. {nearest_name(name, names)}"
        raise NotFound(detail.strip(), code=f"{noun}_not_found")
    if format not in formats:
        raise NotFound(f"A {noun} comes as {listing(formats)}, not as '{format[:20]}'.", code="unknown_format")


def _download(
    request: Request, job_id: str, name: str, content: bytes | IO[bytes], media_type: str, inline: bool
) -> Response:
    """Record a download and make its response. `name` is one of the result's own, which are safe in a header."""
    state_of(request).record_download(caller_of(request), job_id, name)
    disposition = f'{"inline" if inline else "attachment"}; filename="{name}"'
    policy = {} if name.endswith(".pdf") else CONTENT_POLICY  # A browser's PDF viewer does not start under it.
    headers = {"Content-Disposition": disposition, **policy}
    if isinstance(content, bytes):
        return Response(content, media_type=media_type, headers=headers)
    headers["Content-Length"] = str(os.fstat(content.fileno()).st_size)
    return StreamingResponse(_blocks(content), media_type=media_type, headers=headers)


def _blocks(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        while block := file.read(2**20):
            yield block
