"""Example requests that run as they stand: the id `example.METHOD.TABLE` names a simulated dataset."""

from typing import Any

import pyarrow as pa

from estimators.core.method import Method
from estimators.core.spec import FollowUpSpec, replace_datasets
from estimators.registry import MODULES, find_method
from service import dataset_creation
from service.outputs import VERSION
from service.store import lookup, schema
from service.store.audit import Actor
from service.store.store import Store

PREFIX = "example."


def example_request(method: Method[Any]) -> dict[str, Any]:
    """A method's example request, with the ids of its example datasets in place of tables."""
    request = replace_datasets(method.example.request, lambda table, field: f"{PREFIX}{method.name}.{table}")
    if issubclass(method.spec, FollowUpSpec):
        request["fit"] = PREFIX + method.spec.follows
    return dict(request)


def example_idempotency_key(example_id: str) -> str:
    """An idempotency key that no header can hold, so that a tenant gets one copy of each example."""
    return f"\n{example_id} {VERSION}"


def real_dataset_id(store: Store, actor: Actor, dataset_id: str) -> str:
    """The tenant's copy of an example dataset, made on first use. Any other id is returned as it is."""
    name, _, table = dataset_id.removeprefix(PREFIX).partition(".")
    if not dataset_id.startswith(PREFIX) or name not in MODULES:
        return dataset_id
    request = lookup.IdempotentRequest(example_idempotency_key(dataset_id), "example")
    example = find_method(name).example
    named: set[str] = set()
    replace_datasets(example.request, lambda known, field: named.add(known))
    if table not in named:
        return dataset_id
    if earlier := lookup.find_duplicate(store.database, schema.datasets, actor.tenant, request):
        return str(earlier.id)
    rows = pa.Table.from_pandas(example.tables()[table], preserve_index=False)
    return str(dataset_creation.add_table(store, actor, rows, f"Simulated {table} for {name}", request).id)
