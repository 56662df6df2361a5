"""From a request to a queued job, refusing whatever the request and the column profiles show to be wrong."""

import hashlib
import json
from functools import cache
from typing import Any

from pydantic import Field, create_model

from estimators.core.errors import SpecError
from estimators.core.method import Method
from estimators.core.profile import resolve_columns
from estimators.core.spec import FollowUpSpec, Spec, dataset_fields, replace_datasets
from estimators.core.validation import parse_request
from estimators.registry import find_method
from service.examples import PREFIX, example_idempotency_key, example_request, real_dataset_id
from service.settings import Settings
from service.store import lookup, schema, webhooks
from service.store.audit import Actor
from service.store.datasets import profile_of
from service.store.jobs import NewJob, add_job
from service.store.schema import Row
from service.store.store import Store


@cache
def request_model(name: str) -> type[Spec]:
    """A method's spec with the fields that only a service has."""
    spec = find_method(name).spec
    hook = Field(None, max_length=2000, description="Where to POST a signed notice, with no data, when the job ends.")
    title = name.title().replace("-", "") + "Request"
    # The inherited fields have their descriptions, and the search for this class's source would slow every start.
    options: dict[str, Any] = {"__doc__": spec.__doc__, "__cls_kwargs__": {"use_attribute_docstrings": False}}
    return create_model(title, __base__=spec, webhook_url=(str | None, hook), **options)


def submit(store: Store, actor: Actor, method: Method[Any], body: Any, idempotency_key: str | None) -> Row:
    """Check a request and queue its job, unless its idempotency key has made one already."""
    digest = hashlib.sha256(json.dumps([method.name, body], sort_keys=True).encode()).hexdigest()
    request = lookup.IdempotentRequest(idempotency_key, digest)
    if earlier := lookup.find_duplicate(store.database, schema.jobs, actor.tenant, request):
        return earlier
    return add_job(store, actor, check_request(store, actor, method, body)[1], request)


def dry_run(store: Store, actor: Actor, method: Method[Any], body: Any) -> dict[str, Any]:
    """Check a request as `submit` does, and return it with its defaults."""
    if (
        issubclass(method.spec, FollowUpSpec)
        and isinstance(body, dict)
        and body.get("fit") == PREFIX + method.spec.follows
    ):
        # To check it against its fit would be to run that.
        spec = parse_request(request_model(method.name), body)
    else:
        spec = check_request(store, actor, method, body)[0]
    return spec.model_dump(mode="json", by_alias=True)


def submit_example(store: Store, actor: Actor, method: Method[Any]) -> Row:
    """The tenant's one run of a method's example, or a new one if that failed or was cancelled."""
    job = submit(store, actor, method, example_request(method), example_idempotency_key(PREFIX + method.name))
    while job.status in ("failed", "cancelled"):
        job = submit(store, actor, method, example_request(method), example_idempotency_key(job.id))
    return job


def check_request(store: Store, actor: Actor, method: Method[Any], body: Any) -> tuple[Spec, NewJob]:
    """Check a request, and return it with the job that it would make."""
    spec = _parse(store, actor, method, body)
    webhook_url = getattr(spec, "webhook_url", None)
    _check_webhook(webhook_url, store.settings)
    _check_replications(spec, store.settings)
    parent = _parent(store, actor, spec) if isinstance(spec, FollowUpSpec) else None
    stored = spec.model_dump(mode="json", by_alias=True, exclude_unset=True, exclude={"webhook_url"})
    inputs = _inputs(store, actor, spec, parent)
    return spec, NewJob(method.name, spec.label, stored, inputs, parent.id if parent else None, webhook_url)


def _parse(store: Store, actor: Actor, method: Method[Any], body: Any) -> Spec:
    spec = parse_request(request_model(method.name), body)
    if not any(dataset.startswith(PREFIX) for dataset in dataset_fields(spec).values()):
        return spec
    body = replace_datasets(body, lambda dataset, field: real_dataset_id(store, actor, dataset))
    return parse_request(request_model(method.name), body)


def _parent(store: Store, actor: Actor, spec: FollowUpSpec) -> Row:
    parent = lookup.get_owned(store.database, schema.jobs, actor.tenant, spec.fit, "fit")
    if parent.method != spec.follows:
        found = f"is a {parent.method} job"
    elif parent.status != "succeeded":
        found = f"has the status '{parent.status}'"
    else:
        return parent
    message = f"'fit' must be a {spec.follows} job that has succeeded, but {parent.id} {found}."
    raise SpecError.at("fit", message, code="invalid_fit")


def _inputs(store: Store, actor: Actor, spec: Spec, parent: Row | None) -> dict[str, dict[str, str]]:
    named, needed = dataset_fields(spec), None
    if parent is not None and isinstance(spec, FollowUpSpec):
        parent_spec = parse_request(find_method(parent.method).spec, parent.spec)
        named, needed = named | dataset_fields(parent_spec, "fit."), spec.columns_given(parent_spec)
    fields = {dataset: field for field, dataset in reversed(named.items())}
    profiles = {
        dataset: profile_of(lookup.get_owned(store.database, schema.datasets, actor.tenant, dataset, fields[dataset]))
        for dataset in dict.fromkeys(named.values())
    }
    return resolve_columns(spec.columns_in(profiles) if needed is None else needed, profiles, spec.whole_datasets())


def _check_webhook(url: str | None, settings: Settings) -> None:
    if url is not None and not webhooks.is_allowed_url(url, settings.webhook_hosts):
        message = (
            "Webhooks go only to http or https URLs, with no password in them, on hosts that the operator has "
            "listed in CUTLINE_WEBHOOK_HOSTS. Ask for yours to be listed, or leave this field out and poll."
        )
        raise SpecError.at("webhook_url", message, code="webhook_not_allowed")


def _check_replications(spec: Spec, settings: Settings) -> None:
    if spec.replication_count() > settings.max_replications:
        message = f"The limit is {settings.max_replications:,} replications (CUTLINE_MAX_REPLICATIONS). Ask for fewer."
        raise SpecError.at(spec.replications_field, message, code="too_many_replications")
