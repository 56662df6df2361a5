"""The route that lists the methods."""

from functools import cache

from fastapi import APIRouter, Response

from estimators.registry import all_methods
from service.api.schemas import MethodInfo, MethodPage
from service.examples import example_request
from service.submission import request_model

router = APIRouter(prefix="/v1/methods", tags=["analyses"])


@router.get("", response_model=MethodPage)
def list_methods() -> Response:
    """Each method, with the JSON Schema of its request and an example that runs as it stands."""
    return Response(_catalogue(), media_type="application/json")


@cache
def _catalogue() -> str:
    items = [
        MethodInfo(
            name=method.name,
            title=method.title,
            question=method.question,
            description=method.description,
            assumptions=list(method.assumptions),
            reference=method.reference,
            request_schema=request_model(method.name).model_json_schema(),
            example=example_request(method),
        )
        for method in all_methods()
    ]
    return MethodPage(items=items, next=None).model_dump_json(by_alias=True)
