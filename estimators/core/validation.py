"""A request's JSON to its spec, with pydantic's complaints put in the user's words."""

from collections.abc import Mapping
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from estimators.core.errors import FieldError, SpecError
from estimators.core.phrasing import nearest_name

ModelT = TypeVar("ModelT", bound=BaseModel)

MOST_ERRORS = 50


def parse_request(model: type[ModelT], request: Any) -> ModelT:
    try:
        return model.model_validate(request)
    except ValidationError as invalid:
        complaints = invalid.errors(include_url=False)[:MOST_ERRORS]
    messages: dict[str, list[str]] = {}
    for complaint in complaints:
        field = _field_path(complaint, request)
        messages.setdefault(field, []).append(_message(complaint, model))
    errors = [FieldError(field, " Or: ".join(dict.fromkeys(texts))) for field, texts in messages.items()]
    detail = " ".join(f"{error.field}: {error.message}" if error.field else error.message for error in errors[:5])
    raise SpecError(detail, errors=errors)


def _field_path(complaint: Mapping[str, Any], request: Any) -> str:
    """The dotted path in the request, without the names that pydantic gives to a union's members."""
    path, node, location = [], request, complaint["loc"]
    for depth, step in enumerate(location):
        in_list = isinstance(node, list | tuple) and isinstance(step, int) and step < len(node)
        if in_list or (isinstance(node, dict) and step in node):
            path.append(str(step))
            node = node[step]
        elif complaint["type"] == "missing" and depth == len(location) - 1:
            path.append(str(step))
    return ".".join(path)


def _message(complaint: Mapping[str, Any], model: type[BaseModel]) -> str:
    if complaint["type"] == "extra_forbidden":
        name = str(complaint["loc"][-1])
        return f"There is no field '{name}'. {nearest_name(name, _fields_at(model, complaint['loc'][:-1]))}".strip()
    if complaint["type"] == "missing":
        return "This field is required."
    if complaint["type"] == "model_type":
        return "This should be a JSON object."
    return str(complaint["msg"]).removeprefix("Value error, ").rstrip(".?") + ("?" if "?" in complaint["msg"] else ".")


def _fields_at(model: type[BaseModel], location: tuple[Any, ...]) -> list[str]:
    models = [model]
    for step in location:
        inner = [
            m for outer in models if step in outer.model_fields for m in _models(outer.model_fields[step].annotation)
        ]
        models = inner or models
    return [field.alias or name for candidate in models for name, field in candidate.model_fields.items()]


def _models(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for argument in get_args(annotation) for model in _models(argument)]
