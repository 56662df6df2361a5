"""Where a dataset made of a job's table came from: the uploaded files, and every job and step between them and it.

It is kept with the dataset, so that it outlives those jobs.
"""

from collections.abc import Iterable
from typing import Any, TypedDict

from service.outputs import Outputs
from service.store.schema import Row

PREPARE = "prepare"


class Lineage(TypedDict):
    """`files` are by the dataset's id. `stages` are by the job's id, each after those that it builds on."""

    files: dict[str, dict[str, Any]]
    stages: dict[str, dict[str, Any]]


def combined_lineage(datasets: Iterable[Row]) -> Lineage:
    """All that lies behind these datasets."""
    whole = Lineage(files={}, stages={})
    for dataset in datasets:
        if dataset.lineage is None:
            file = {"name": dataset.name, "rows": dataset.row_count, "sha256": dataset.sha256}
            whole["files"][dataset.id] = file | {"overrides": dataset.overrides}
        else:
            whole["files"] |= dataset.lineage["files"]
            whole["stages"] |= dataset.lineage["stages"]
    return whole


def lineage_of_table(job: Row, outputs: Outputs, table: str, read: list[Row]) -> Lineage:
    """The lineage of one of a job's tables. `read` are the job's datasets."""
    lineage, names = combined_lineage(read), {dataset.id: dataset.name for dataset in read}
    steps = outputs.read_table("steps").to_pylist() if (job.method, table) == (PREPARE, "data") else []
    lineage["stages"][job.id] = {
        "method": job.method,
        "label": job.label,
        "table": table,
        "rows": outputs.tables[table].rows,
        "read": list(names.values()),
        "steps": [step | {"source": names.get(step["dataset"], "")} for step in steps],
        # A doubt about a join is a doubt about every analysis of its rows.
        "warnings": [each["message"] for each in outputs.document["warnings"] if each.get("severity", "") != "note"]
        if steps
        else [],
    }
    return lineage
