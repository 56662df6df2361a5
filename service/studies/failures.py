"""Words the failure of a run for someone who did not write the study: which step, which of their files, and why."""

from collections.abc import Mapping
from typing import Any

import sqlalchemy as sa

from estimators.core.phrasing import joined
from service.store import schema
from service.store.schema import Row
from service.store.store import Store
from service.studies.definition import MARK, replace_names


def step_failure(
    store: Store,
    run: Row,
    step: Mapping[str, Any],
    datasets: Mapping[str, str],
    problem: Mapping[str, Any],
    unreadable: str | None = None,
) -> dict[str, Any]:
    """The run's error, from the step's own. `datasets` has the id of each `$` name, and `unreadable` got none."""
    detail = problem["detail"]
    quoted = [name for name, dataset in datasets.items() if dataset in detail and name in _names(step).values()]
    field = problem["errors"][0]["field"] if problem["errors"] else ""
    names = [unreadable] if unreadable else quoted or _concerned(_names(step), field)
    for name, dataset in datasets.items():
        detail = detail.replace(dataset, name[1:])
    given = sa.select(schema.datasets.c.id, schema.datasets.c.name).where(schema.datasets.c.id.in_(run.inputs.values()))
    files = {dataset.id: dataset.name for dataset in store.database.read(given)}

    def in_words(name: str) -> str:
        source, _, table = name[1:].partition(".")
        if not table:
            return f"the input '{source}' ({files.get(run.inputs[source], 'deleted')})"
        behind = [f"'{each}'" for each in _inputs_behind(run, name)]
        return f"the table '{table}' of the step '{source}'" + f", which is made of {joined(behind)}" * bool(behind)

    where = f" on {' or '.join(map(in_words, names))}" if names else ""
    return {
        **problem,
        "detail": f"The step '{step['name']}' failed{where}. {detail}",
        "step": step["name"],
        "inputs": list(dict.fromkeys(each for name in names for each in _inputs_behind(run, name))),
    }


def _names(step: Mapping[str, Any]) -> dict[str, str]:
    """A step's `$` names of datasets, by the path of the object that holds each."""
    named: dict[str, str] = {}
    replace_names(step["request"], lambda name, field: named.setdefault(field, name))
    return {
        field.removesuffix("dataset"): name for field, name in named.items() if name.startswith(MARK) and field != "fit"
    }


def _concerned(names: Mapping[str, str], field: str) -> list[str]:
    """The datasets that an error at `field` can be about. Of the request as a whole, it can be about any."""
    owner = max((path for path in names if f"{field}.".startswith(path)), key=len, default="")
    within = [name for path, name in names.items() if path.startswith(owner)]
    # A join's key is in the rows so far too, and those come of any dataset that stands before it.
    if owner.endswith("join.") and not field.removeprefix(owner).startswith(("steps", "columns")):
        within += list(names.values())[: list(names).index(owner)] + [name for path, name in names.items() if not path]
    return list(dict.fromkeys(within))


def _inputs_behind(run: Row, name: str) -> list[str]:
    behind = {each: [each] for each in run.inputs}
    for step in run.definition["steps"]:
        sources = (read[1:].partition(".")[0] for read in _names(step).values())
        behind[step["name"]] = list(dict.fromkeys(each for source in sources for each in behind[source]))
    return behind[name[1:].partition(".")[0]]
