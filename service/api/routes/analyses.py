"""The routes that submit an analysis, one for each method in the registry."""

import re
from collections.abc import Callable
from typing import Annotated, Any

import sqlalchemy as sa
from fastapi import APIRouter, Query, Request, Response

from estimators.core.method import Method
from estimators.core.phrasing import nearest_name
from estimators.core.spec import FollowUpSpec
from estimators.registry import MODULES, all_methods
from service.api.bodies import SMALL_BODY, described_body, json_bytes
from service.api.parameters import LONGEST_WAIT, PREFER, IdempotencyKey, preferred_wait
from service.api.paths import outside_path
from service.api.schemas import CheckedRequest, Job
from service.api.state import caller_of, in_helper, state_of
from service.errors import NotFound
from service.examples import PREFIX, example_request
from service.helpers import tasks
from service.store import lookup, schema
from service.store.store import Store
from service.submission import request_model

router = APIRouter(prefix="/v1/analyses", tags=["analyses"])

DryRun = Annotated[bool, Query(description="Check the request and return it with its defaults, but make no job.")]
# The profiles of some 500 columns.
_SMALL_PROFILES = 50_000
_DATASET_ID = re.compile(r"ds_[0-9a-f]{24}")
# An example's rows may have to be simulated, a job brings its datasets, and an escape could spell any id.
_MAY_BE_SLOW = re.compile(rf'"{re.escape(PREFIX)}|"job_|\\u00[0-7]')


def _add_route(method: Method[Any]) -> None:
    # The body is parsed by hand, so that its size and depth are checked first.
    async def submit_analysis(
        request: Request, response: Response, idempotency_key: IdempotencyKey = None, dry_run: DryRun = False
    ) -> Any:
        state, caller = state_of(request), caller_of(request)
        async with json_bytes(request) as content:
            body = content.decode("latin-1")
            if dry_run:
                return Response(await _run(request, tasks.dry_run, method, body), media_type="application/json")
            body = await _with_example_fit(request, method, body)
            job_id = await _run(request, tasks.submit, method, body, idempotency_key)
        del content, body  # The wait may be long.
        request.scope["created_id"] = job_id
        response.headers["Location"] = outside_path(request, f"/v1/jobs/{job_id}")
        return Job.of(await state.wait_for(caller, await state.job(caller, job_id), preferred_wait(request)))

    assumptions = "\n".join(f"- {assumption}" for assumption in method.assumptions)
    location = {"Location": {"description": "The job's URL.", "schema": {"type": "string"}}}
    router.add_api_route(
        f"/{method.name}",
        submit_analysis,
        methods=["POST"],
        status_code=202,
        name=f"submit_{method.name.replace('-', '_')}",
        summary=method.title,
        description=f"{method.question}\n\n{method.description}\n\nIt assumes:\n\n{assumptions}\n\n{method.reference}",
        response_model=Job,
        responses={
            200: {"description": "With `dry_run`, the request.", "model": CheckedRequest},
            202: {"description": "The job.", "headers": location},
        },
        openapi_extra={"parameters": [PREFER], **described_body(request_model(method.name), example_request(method))},
    )


async def _run(request: Request, task: Callable[..., str], method: Method[Any], body: str, *more: Any) -> str:
    """Check a request in a thread if that is sure to be quick, and otherwise in a helper process."""
    state, caller = state_of(request), caller_of(request)

    def if_quick() -> str | None:
        return task(state.store, caller, method.name, body, *more) if _has_few_columns(state.store, body) else None

    may_be_quick = len(body) <= SMALL_BODY and not _MAY_BE_SLOW.search(body)
    answer = await state.in_thread(caller, if_quick) if may_be_quick else None
    return answer or await in_helper(request, task, method.name, body, *more)


def _has_few_columns(store: Store, body: str) -> bool:
    length = sa.select(sa.func.sum(lookup.text_length(schema.datasets.c.profile)))
    ids = set(_DATASET_ID.findall(body))
    return not ids or (store.database.read(length.where(schema.datasets.c.id.in_(ids)))[0][0] or 0) <= _SMALL_PROFILES


async def _with_example_fit(request: Request, method: Method[Any], body: str) -> str:
    """A follow-up's example builds on its parent's example, which is run first if this tenant has not run it."""
    if not issubclass(method.spec, FollowUpSpec):
        return body
    example_fit = re.compile(rf'"fit"\s*:\s*"{re.escape(PREFIX + method.spec.follows)}"')
    if not example_fit.search(body):
        return body
    state, caller = state_of(request), caller_of(request)
    job = await state.job(caller, await in_helper(request, tasks.submit_example, method.spec.follows))
    await state.wait_for(caller, job, LONGEST_WAIT)
    return example_fit.sub(f'"fit": "{job.id}"', body)


for _method in all_methods():
    _add_route(_method)


@router.post("/{name}", include_in_schema=False)
async def unknown_method(name: str) -> None:
    raise NotFound(f"There is no method '{name[:100]}'. {nearest_name(name, MODULES)}", code="unknown_method")
