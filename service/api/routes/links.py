"""The routes that make, list and revoke links. The middleware serves the links themselves."""

import re
from contextlib import suppress
from dataclasses import asdict
from datetime import timedelta

import sqlalchemy as sa
from fastapi import APIRouter, Request
from pydantic import Field

from estimators.core.errors import SpecError
from estimators.core.phrasing import nearest_name
from estimators.core.spec import Part
from service.api.auth import PUBLIC_FILE
from service.api.bodies import described_body, small_body
from service.api.parameters import Cursor, Limit
from service.api.paths import LINKS, outside_url, route_path
from service.api.schemas import Link, LinkPage, NewLink
from service.api.state import caller_of, in_helper, state_of, threaded
from service.downloads import Download
from service.errors import NotFound
from service.helpers import tasks
from service.store import links, lookup, schema
from service.store.keys import digest_of
from service.store.results import require_success
from service.store.runs import latest_job

router = APIRouter(prefix="/v1/links", tags=["sharing"])

_SHAREABLE = re.compile(
    rf"/v1/(jobs/(?P<job>\w+)|studies/(?P<study>\w+)/latest/(?P<step>[\w-]+))/(?P<file>{PUBLIC_FILE})", re.ASCII
)


class LinkRequest(Part):
    """A link that is to be made."""

    path: str = Field(max_length=500)
    """The path of a job's `report`, `result`, `bundle.zip`, or of one of its tables or figures. A study's
    `latest/STEP` may stand for the job."""
    expires_in_days: float = Field(30, gt=0, le=3_650)
    """How long the link works."""


@router.post("", status_code=201, openapi_extra=described_body(LinkRequest, {"path": "/v1/jobs/job_…/report"}))
async def create_link(request: Request) -> NewLink:
    """Make an address that needs no key, and serves the public view of one path. It is shown this once."""
    state, caller, asked = state_of(request), caller_of(request), await small_body(request, LinkRequest)
    path = route_path(asked.path.removesuffix("?view=public"), state.store.settings.root_path)
    await _check_path(request, path)
    token, expires = links.new_token(), schema.now() + timedelta(days=asked.expires_in_days)
    link = await state.in_thread(
        caller, links.create_link, state.store.database, caller, path, digest_of(token), expires
    )
    request.scope["created_id"] = link.id
    return NewLink.model_validate({**link._mapping, "url": outside_url(request, f"{LINKS}/{token}")})


@router.get("")
@threaded
def list_links(request: Request, limit: Limit = 100, cursor: Cursor = None) -> LinkPage:
    """Your links, newest first, without their addresses."""
    database, tenant = state_of(request).store.database, caller_of(request).tenant
    rows, following = lookup.page(database, schema.links, sa.select(schema.links), tenant, limit, cursor)
    return LinkPage(items=[Link.model_validate(dict(row._mapping)) for row in rows], next=following)


@router.delete("/{id}", status_code=204)
@threaded
def revoke_link(request: Request, id: str) -> None:
    """Stop a link from working, at once."""
    links.revoke_link(state_of(request).store.database, caller_of(request), id)


async def _check_path(request: Request, path: str) -> None:
    """Refuse now whatever the link's reader would be refused. A study's link may be made before its first run."""
    found = _SHAREABLE.fullmatch(path)
    if found is None:
        message = (
            "A link serves one file, with no query. Its path is /v1/jobs/ID/ or /v1/studies/ID/latest/STEP/, and then "
            "report, result, bundle.zip, tables/NAME.FORMAT or figures/NAME.FORMAT."
        )
        raise SpecError.at("path", message, code="not_shareable")
    job = await state_of(request).in_thread(caller_of(request), _job_of, request, found)
    folder, _, file = found["file"].rpartition("/")
    if job and folder:
        name, _, format = file.partition(".")
        asked = Download("table" if folder == "tables" else "figure", name, format, public=True)
        await in_helper(request, tasks.check_download, job, asdict(asked))


def _job_of(request: Request, path: re.Match[str]) -> str | None:
    database, tenant = state_of(request).store.database, caller_of(request).tenant
    if path["job"]:
        require_success(lookup.get_owned(database, schema.jobs, tenant, path["job"], "path"))
        return path["job"]
    study = lookup.get_owned(database, schema.studies, tenant, path["study"], "path")
    if path["step"] not in (steps := [step["name"] for step in study.definition["steps"]]):
        message = f"The study has no step '{path['step']}'. {nearest_name(path['step'], steps)}"
        raise NotFound.at("path", message, code="step_not_found")
    with suppress(NotFound):
        return latest_job(database, tenant, study.id, path["step"])
    return None
