"""Each route that reads a job, again for a step of a study's newest run that succeeded."""

import inspect
from typing import Any

from fastapi import APIRouter, Request
from fastapi.routing import APIRoute

from service.api.routes import jobs, results
from service.api.state import caller_of, state_of
from service.store.runs import latest_job

JOB = "/v1/jobs/{id}"

router = APIRouter(prefix="/v1/studies/{id}/latest/{step}", tags=["latest results"])


def _add_route(of_job: APIRoute) -> None:
    async def of_latest(request: Request, id: str, step: str, **parameters: Any) -> Any:
        state, caller = state_of(request), caller_of(request)
        job_id = await state.in_thread(caller, latest_job, state.store.database, caller.tenant, id, step)
        return await of_job.endpoint(request=request, id=job_id, **parameters)

    signature = inspect.signature(of_job.endpoint)
    step = inspect.Parameter("step", inspect.Parameter.KEYWORD_ONLY, annotation=str)
    vars(of_latest)["__signature__"] = signature.replace(parameters=[*signature.parameters.values(), step])
    same = ("description", "response_model", "response_class", "responses", "openapi_extra")
    verb, _, noun = of_job.name.partition("_")
    options = {name: getattr(of_job, name) for name in same}
    router.add_api_route(of_job.path.removeprefix(JOB), of_latest, name=f"{verb}_latest_{noun}", **options)


for _route in (*jobs.router.routes, *results.router.routes):
    if isinstance(_route, APIRoute) and _route.path.startswith(JOB) and _route.methods == {"GET"}:
        _add_route(_route)
