"""Starts a run, and takes it from one step to the next. Any of this may be cut off and done again, or done twice."""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

import sqlalchemy as sa

from estimators.core.errors import CutlineError, FieldError, SpecError
from estimators.core.phrasing import listing, nearest_name
from estimators.core.validation import parse_request
from estimators.registry import find_method
from service import dataset_creation
from service.errors import TooMany, Unavailable
from service.ingest.options import ReadOptions
from service.store import lookup, runs, schema
from service.store.audit import Actor
from service.store.jobs import SUMMARY, add_job
from service.store.schema import UNFINISHED, Row
from service.store.store import Store
from service.studies.definition import MARK, replace_names
from service.studies.failures import step_failure
from service.submission import check_request


def start_run(store: Store, actor: Actor, study_id: str, inputs: Mapping[str, str], key: str | None) -> Row:
    """Check that a run has every input and no other, and record it, unless its idempotency key has made one already."""
    study = lookup.get_owned(store.database, schema.studies, actor.tenant, study_id)
    request = lookup.IdempotentRequest(
        key, hashlib.sha256(json.dumps([study_id, inputs], sort_keys=True).encode()).hexdigest()
    )
    if earlier := lookup.find_duplicate(store.database, schema.runs, actor.tenant, request):
        return earlier
    require_inputs(list(study.definition["inputs"]), list(inputs))
    for name, dataset_id in inputs.items():
        lookup.get_owned(store.database, schema.datasets, actor.tenant, dataset_id, f"inputs.{name}")
    return runs.add_run(store, actor, study, inputs, request)


def require_inputs(wanted: list[str], given: list[str]) -> None:
    """Refuse an input that the study does not have, and name those that are missing."""
    for name in (name for name in given if name not in wanted):
        message = f"The study has no input '{name}'. {nearest_name(name, wanted)}".strip()
        raise SpecError.at(f"inputs.{name}", message, code="unknown_input")
    if missing := [name for name in wanted if name not in given]:
        errors = [FieldError(f"inputs.{name}", "This input is required.") for name in missing]
        raise SpecError(f"The study also needs a file for {listing(missing, 50)}.", code="missing_input", errors=errors)


def advance_run(store: Store, actor: Actor, run_id: str, fault: CutlineError | None = None) -> None:
    """If a run's job has ended, queue the next step or end the run. With a `fault`, that step fails for that reason.

    `Unavailable` and `TooMany` leave the run as it was, to be tried again.
    """
    run = store.database.first(sa.select(schema.runs).where(schema.runs.c.id == run_id))
    if run is None or run.status not in UNFINISHED:
        return
    steps, started = run.definition["steps"], sum(job is not None for job in run.jobs.values())
    job = store.database.first(SUMMARY.where(schema.jobs.c.id == run.job_id)) if started else None
    with suppress(runs.Overtaken):
        if started and (job is None or job.status == "cancelled"):
            runs.end_run(store.database, run, "cancelled")
        elif job and job.status == "failed":
            runs.end_run(
                store.database, run, "failed", step_failure(store, run, steps[started - 1], run.datasets, job.error)
            )
        elif job and job.status in UNFINISHED:
            return
        elif started == len(steps):
            runs.end_run(store.database, run, "succeeded")
        else:
            _NextStep(store, actor, run, steps[started]).queue(fault)


class _NextStep:
    def __init__(self, store: Store, actor: Actor, run: Row, step: Mapping[str, Any]) -> None:
        self._store, self._actor, self._run, self._step = store, actor, run, step
        self._datasets = dict(run.datasets)
        # The name that is being made into a dataset.
        self._making: str | None = None

    def queue(self, fault: CutlineError | None) -> None:
        store, run, step = self._store, self._run, self._step
        if fault is None:
            try:
                label = f"{run.definition['name'][:130]}: {step['name']}"
                request = {"label": label} | replace_names(step["request"], self._real_id)
                new = replace(check_request(store, self._actor, find_method(step["method"]), request)[1], run_id=run.id)
                add_job(store, self._actor, new, lookup.IdempotentRequest(None, ""), self._record)
                return
            except (Unavailable, TooMany):
                raise
            except CutlineError as error:
                fault = error
        problem = {"code": fault.code, "detail": fault.detail, "errors": [asdict(field) for field in fault.errors]}
        runs.end_run(
            store.database, run, "failed", step_failure(store, run, step, self._datasets, problem, self._making)
        )

    def _record(self, connection: sa.Connection, job: Row) -> None:
        jobs = self._run.jobs | {self._step["name"]: job.id}
        runs.change_run(connection, self._run, status="running", job_id=job.id, jobs=jobs, datasets=self._datasets)

    def _real_id(self, name: str, field: str) -> str:
        if not name.startswith(MARK):
            return name
        if field == "fit":
            return str(self._run.jobs[name[1:]])
        if name not in self._datasets:
            self._making = name
            self._datasets[name] = self._make(name).id
            self._making = None
        return str(self._datasets[name])

    def _make(self, name: str) -> Row:
        """No header can hold these idempotency keys, by which a second attempt finds what the first one made."""
        store, run = self._store, self._run
        source, _, table = name[1:].partition(".")
        if table:
            title = f"{table} of the step {source}"
            return dataset_creation.add_result_table(
                store, self._actor, run.jobs[source], table, title, f"\n{run.id} {name}"
            )
        given = lookup.get_owned(store.database, schema.datasets, run.tenant, run.inputs[source])
        # Whoever uploads this year's file knows it better than the study's author did.
        options = run.definition["inputs"][source] | (given.overrides or {})
        if given.lineage or options == (given.overrides or {}):
            return given
        key = f"\n{given.id} {hashlib.sha256(json.dumps(options, sort_keys=True).encode()).hexdigest()}"
        return dataset_creation.read_again(store, self._actor, given, parse_request(ReadOptions, options), key)
