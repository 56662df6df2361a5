"""The routes that submit an analysis, one for each method in the registry."""

from typing import Any

from anyio import to_thread
from fastapi import APIRouter, Request, Response

from estimators.core.method import Method
from estimators.core.phrasing import nearest_name
from estimators.core.spec import FollowUpSpec
from estimators.registry import MODULES, all_methods, find_method
from service.api.bodies import json_bytes, parse_json
from service.api.parameters import LONGEST_WAIT, PREFER, IdempotencyKey, preferred_wait
from service.api.schemas import Job
from service.api.state import caller_of, state_of
from service.errors import NotFound
from service.examples import example_request
from service.submission import request_model, submit, submit_example

router = APIRouter(prefix="/v1/analyses", tags=["analyses"])


def _add_route(method: Method[Any]) -> None:
    # The body is parsed by hand, so that its size and depth are checked first.
    async def submit_analysis(request: Request, response: Response, idempotency_key: IdempotencyKey = None) -> Job:
        state, caller = state_of(request), caller_of(request)
        content = await json_bytes(request, state.store.settings)
        body = await _with_example_fit(
            request, method, await to_thread.run_sync(parse_json, content, state.store.settings)
        )
        job = await to_thread.run_sync(submit, state.store, caller, method, body, idempotency_key)
        request.scope["created_id"] = job.id
        response.headers["Location"] = f"/v1/jobs/{job.id}"
        return Job.of(await state.wait_for(caller, job, preferred_wait(request)))

    reference = {"$ref": f"#/components/schemas/{request_model(method.name).__name__}"}
    content = {"application/json": {"schema": reference, "example": example_request(method)}}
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
        responses={202: {"description": "The job.", "headers": location}},
        openapi_extra={"parameters": [PREFER], "requestBody": {"required": True, "content": content}},
    )


async def _with_example_fit(request: Request, method: Method[Any], body: Any) -> Any:
    """A follow-up's example builds on its parent's example, which is run first if this tenant has not run it."""
    if not issubclass(method.spec, FollowUpSpec) or not isinstance(body, dict):
        return body
    if body.get("fit") != example_request(method)["fit"]:
        return body
    state, caller, parent = state_of(request), caller_of(request), find_method(method.spec.follows)
    job = await to_thread.run_sync(submit_example, state.store, caller, parent)
    return {**body, "fit": (await state.wait_for(caller, job, LONGEST_WAIT)).id}


for _method in all_methods():
    _add_route(_method)


@router.post("/{name}", include_in_schema=False)
async def unknown_method(name: str) -> None:
    raise NotFound(f"There is no method '{name[:100]}'. {nearest_name(name, MODULES)}", code="unknown_method")
