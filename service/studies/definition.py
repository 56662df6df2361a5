"""A study's definition, and all that can be checked of it before it has any files."""

import hashlib
import json
from collections.abc import Callable, Mapping
from typing import Annotated, Any

from pydantic import Field

from estimators.core.errors import CutlineError, FieldError, SpecError
from estimators.core.phrasing import listing, nearest_name
from estimators.core.spec import FollowUpSpec, Part, replace_datasets
from estimators.core.validation import parse_request
from estimators.registry import find_method
from service.errors import TooLarge
from service.examples import PREFIX
from service.ingest.options import ReadOptions
from service.store import lookup, schema, studies
from service.store.audit import Actor
from service.store.store import Store
from service.submission import request_model

Name = Annotated[str, Field(pattern=r"^[A-Za-z0-9_][A-Za-z0-9_-]{0,59}$")]
MARK = "$"
LONGEST_STUDY = 1_000_000


class StudyStep(Part):
    """One request of a study."""

    name: Name
    """What later steps and the study's addresses call it: letters, digits, _ and -."""
    method: str = Field(max_length=100)
    """One of the methods."""
    request: dict[str, Any]
    """The method's request. A `dataset` may be `$input` or `$step.table`, and `fit` may be `$step`."""


class StudyRequest(Part):
    """A named chain of requests."""

    name: str = Field(min_length=1, max_length=200)
    """Your own name for it."""
    description: str | None = Field(None, max_length=5_000)
    """What whoever runs it next should know, such as where each file comes from."""
    inputs: dict[Name, ReadOptions] = Field(default_factory=dict, max_length=50)
    """The files that each run is given, with the options by which each is read."""
    steps: list[StudyStep] = Field(min_length=1, max_length=50)
    """Run one after another."""


def save_study(store: Store, actor: Actor, body: Any, study_id: str | None, key: str | None) -> str:
    """Check a study and save it, as a new one or in place of `study_id`. Return its id."""
    study = check_study(body)
    definition = study.model_dump(mode="json", exclude_unset=True) | {"description": study.description}
    definition["inputs"] = {name: read.model_dump(exclude_defaults=True) for name, read in study.inputs.items()}
    if len(text := json.dumps(definition, sort_keys=True)) > LONGEST_STUDY:
        message = f"The limit for a study is {LONGEST_STUDY:,} bytes. Make a detailed border one of its inputs."
        raise TooLarge(message, code="body_too_large")
    for position, step in enumerate(study.steps):
        for field, dataset in _named(step).items():
            if not dataset.startswith((MARK, PREFIX)):
                table = schema.jobs if field == "fit" else schema.datasets
                lookup.get_owned(store.database, table, actor.tenant, dataset, f"steps.{position}.request.{field}")
    if study_id is not None:
        studies.replace_study(store.database, actor, study_id, definition)
        return study_id
    request = lookup.IdempotentRequest(key, hashlib.sha256(text.encode()).hexdigest())
    return str(studies.add_study(store.database, actor, definition, request).id)


def check_study(body: Any) -> StudyRequest:
    """Parse a study, with each step's request, and check that every `$` name stands for something before it."""
    study = parse_request(StudyRequest, body)
    earlier: dict[str, str] = {}
    for position, step in enumerate(study.steps):
        if step.name in earlier or step.name in study.inputs:
            raise SpecError.at(
                f"steps.{position}.name", f"An input or a step is called '{step.name}' already. Rename one."
            )
        place = f"steps.{position}.method"
        try:
            method, place = find_method(step.method), f"steps.{position}.request"
            parse_request(request_model(step.method), step.request)
            for field, name in _named(step).items():
                if field == "fit" and issubclass(method.spec, FollowUpSpec):
                    _check_fit(name, method.spec.follows, earlier)
                else:
                    _check_dataset(field, name, study.inputs, earlier)
        except CutlineError as error:
            faults = [FieldError(f"{place}.{f.field}".rstrip("."), f.message) for f in error.errors]
            detail = f"In the step '{step.name}': {error.detail}"
            raise SpecError(detail, code=error.code, errors=faults or [FieldError(place, error.detail)]) from None
        earlier[step.name] = step.method
    return study


def replace_names(request: Mapping[str, Any], replace: Callable[[str, str], Any]) -> dict[str, Any]:
    """Copy a step's request, passing each dataset and any `fit`, with its field, through `replace`."""
    copy: dict[str, Any] = replace_datasets(dict(request), replace)
    return copy | {"fit": replace(copy["fit"], "fit")} if isinstance(copy.get("fit"), str) else copy


def _named(step: StudyStep) -> dict[str, str]:
    named: dict[str, str] = {}
    replace_names(step.request, lambda name, field: named.setdefault(field, name))
    return named


def _check_fit(name: str, follows: str, earlier: Mapping[str, str]) -> None:
    if name.startswith(MARK) and earlier.get(name[1:]) != follows:
        fits = [MARK + step for step, method in earlier.items() if method == follows]
        cure = f"Choose from {listing(fits)}." if fits else "Add one before this step."
        raise SpecError.at("fit", f"'{name}' is no earlier {follows} step. {cure}", code="unknown_reference")


def _check_dataset(field: str, name: str, inputs: Mapping[str, Any], earlier: Mapping[str, str]) -> None:
    source, _, table = name.removeprefix(MARK).partition(".")
    if not name.startswith(MARK):
        if lookup.is_id(name) or name.startswith(PREFIX):
            return
        message = f"'{name}' is no dataset's id. To read a file, list it under 'inputs' and write $ before its name."
    elif (source in inputs and not table) or (source in earlier and table):
        return
    elif source in earlier:
        message = f"'{name}' is a step. Name one of its tables, as in '{name}.data'."
    else:
        known = [*(MARK + each for each in inputs), *(f"{MARK}{each}.{table or 'data'}" for each in earlier)]
        message = f"'{name}' is no input, and no table of an earlier step. {nearest_name(name, known)}".strip()
    raise SpecError.at(field, message, code="unknown_reference")
