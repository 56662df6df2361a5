"""The routes that download a finished job's result, tables, figures and report, alone or in one zip file."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Path, Query, Request, Response
from fastapi.responses import HTMLResponse

from service.api.files import BLOCK, Content, file_response, job_file
from service.api.parameters import View
from service.api.schemas import Result
from service.api.state import caller_of, state_of
from service.downloads import Download
from service.reports.exports import TABLE_MEDIA_TYPES
from service.reports.figures import FIGURE_MEDIA_TYPES
from service.store.results import document_text, require_success

router = APIRouter(prefix="/v1/jobs/{id}", tags=["results"])

# Should a user's text ever get past the escaping, a browser still runs and fetches nothing.
CONTENT_POLICY = {"Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:"}
_MEDIA_TYPES = {**TABLE_MEDIA_TYPES, **FIGURE_MEDIA_TYPES, "html": "text/html", "zip": "application/zip"}


def _file_of(media_types: Mapping[str, str], as_json: Any = None) -> dict[str, Any]:
    """The description of a route that answers with a file. `as_json` is the schema of its JSON form."""
    binary = {"schema": {"type": "string", "format": "binary"}}
    content = {
        kind.split(";")[0]: {"schema": as_json} if key == "json" else binary for key, kind in media_types.items()
    }
    # openapi-python-client reads every answer as the first type that it knows, and only this one as bytes.
    content = {"application/octet-stream": binary, **content}
    return {"response_class": Response, "responses": {200: {"description": "The file.", "content": content}}}


@router.get("/result", response_model=Result)
async def get_result(request: Request, id: str, view: View = "full") -> Response:
    """The summary, estimates and warnings. 409 until the job has succeeded."""
    return await download(request, id, Download("result", "result", "json", view == "public"))


@router.get("/tables/{name}.{format}", **_file_of(TABLE_MEDIA_TYPES, {"type": "array", "items": {"type": "object"}}))
async def get_table(
    request: Request,
    id: str,
    name: str,
    format: Annotated[str, Path(json_schema_extra={"enum": [*TABLE_MEDIA_TYPES]})],
    view: View = "full",
) -> Response:
    """One of the result's `tables`. JSON is a list of row objects."""
    return await download(request, id, Download("table", name, format, view == "public"))


@router.get("/figures/{name}.{format}", **_file_of(FIGURE_MEDIA_TYPES, {"type": "object"}))
async def get_figure(
    request: Request,
    id: str,
    name: str,
    format: Annotated[str, Path(json_schema_extra={"enum": [*FIGURE_MEDIA_TYPES]})],
    view: View = "full",
) -> Response:
    """One of the result's `figures`. JSON is its Vega-Lite spec."""
    return await download(request, id, Download("figure", name, format, view == "public"))


@router.get("/report", response_class=HTMLResponse)
async def get_report(request: Request, id: str, view: View = "full") -> Response:
    """One self-contained page, with no row-level data. It is the same in either view."""
    return await download(request, id, Download("report", "report", "html"))


@router.get("/bundle.zip", **_file_of({"zip": "application/zip"}))
async def get_bundle(
    request: Request,
    id: str,
    view: View = "full",
    tables: Annotated[Literal["csv", "json", "parquet", "xlsx"], Query(description="The tables' format.")] = "csv",
    figures: Annotated[Literal["svg", "png", "pdf", "none"], Query(description="The figures' format.")] = "svg",
) -> Response:
    """The result, the report, and every table and figure, as `cutline fetch` writes them."""
    return await download(request, id, Download("bundle", "bundle", tables, view == "public", figures))


async def download(request: Request, job_id: str, asked: Download) -> Response:
    """Answer with one of a job's files, in the view that the caller may have, and record that."""
    state, caller = state_of(request), caller_of(request)
    job = await state.job(caller, job_id)
    require_success(job, with_reason=not caller.public)
    asked = replace(asked, public=asked.public or caller.public)
    content: Content | None = None
    if asked.kind == "result" and not asked.public:
        document = await state.in_thread(caller, document_text, state.store, job, BLOCK)
        content = document.encode() if document else None
    if content is None:
        content = await job_file(request, job_id, asked)
    # The name is now known to be one of the result's own, which are safe in a header.
    what = "result" if asked.kind == "result" else asked.file_name
    await state.in_thread(caller, state.record_download, caller, job_id, f"public {what}" if asked.public else what)
    format = asked.file_name.rpartition(".")[2]
    inline = asked.kind in ("figure", "report") or format == "json"
    headers = {"Content-Disposition": f'{"inline" if inline else "attachment"}; filename="{asked.file_name}"'}
    policy = {} if format == "pdf" else CONTENT_POLICY  # A browser's PDF viewer does not start under it.
    return file_response(content, _MEDIA_TYPES[format], headers | policy)
