"""The route that lists the methods."""

from functools import cache

from fastapi import APIRouter

from estimators.registry import all_methods
from service.api.schemas import MethodInfo, MethodPage
from service.examples import example_request
from service.submission import request_model

router = APIRouter(prefix="/v1/methods", tags=["analyses"])


@router.get("")
def list_methods() -> MethodPage:
    """Each method, with the JSON Schema of its request and an example that runs as it stands."""
    return _catalogue()


@cache
def _catalogue() -> MethodPage:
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
    return MethodPage(items=items, next=None)
