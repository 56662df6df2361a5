"""`Client`: upload data, run a method, read the result."""

import json
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from datetime import date
from itertools import islice
from typing import TYPE_CHECKING, Any, Self
from uuid import uuid4

import httpx

from cutline.client.connection import Connection, route
from cutline.client.discovery import find_key, find_url
from cutline.client.errors import CutlineError, InvalidRequest, Unreachable
from cutline.client.records import Dataset, Job, Record
from cutline.client.result import Result
from cutline.client.runs import Run
from cutline.client.uploads import Upload, is_frame

if TYPE_CHECKING:
    import pandas as pd

_PAGE = 100


class Client:
    """A cutline service.

    `url` and `key` default to `CUTLINE_URL` and `CUTLINE_API_KEY`, then to a `cutline serve` that runs on this
    folder. `timeout` bounds each silence of the service, in seconds, and `retries` the repeats of one request.
    """

    def __init__(
        self,
        url: str | None = None,
        key: str | None = None,
        *,
        timeout: float = 300,
        retries: int = 8,
        transport: httpx.BaseTransport | None = None,
    ) -> None:
        found = find_url(url)
        if found is None:
            raise Unreachable("No service was found. Give its URL, set CUTLINE_URL, or run `cutline serve` here.")
        self.url = found
        self._connection = Connection(found, find_key(found, key), timeout, retries, transport)

    def __repr__(self) -> str:
        return f"<Client {self.url}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.close()

    def upload(self, data: "pd.DataFrame | str | os.PathLike[str]", name: str | None = None, **options: Any) -> Dataset:
        """Make a dataset of a DataFrame or a file. `options` override what is detected: `sheet`, `decimal`, …"""
        return self._upload(Upload(data, name, **options), reuse=False)

    def keep_table(self, job: Result | Job | str, table: str) -> Dataset:
        """Make a dataset of a result's table, without downloading it."""
        return Dataset(self._create(route("datasets"), {"job": _id(job), "table": table}))

    def submit(self, method: str, /, *, idempotency_key: str | None = None, **spec: Any) -> Job:
        """Start a job and return at once.

        A DataFrame, a `Path`, an `Upload` or a `Dataset` may stand for a dataset's id, and a `Job` or a `Result` for
        a job's. Calls with the same `idempotency_key` and request start one job between them.
        """
        request = self._as_json(spec, {})
        return Job(self._create(route("analyses", method), request, idempotency_key), self._connection)

    def dry_run(self, method: str, /, **spec: Any) -> dict[str, Any]:
        """Check a request as `submit` does, and return it with its defaults. Its tables are uploaded."""
        return dict(self._create(route("analyses", method) + "?dry_run=true", self._as_json(spec, {}))["request"])

    def run(
        self,
        method: str,
        /,
        *,
        timeout: float | None = None,
        on_progress: Callable[[Job], object] | None = None,
        **spec: Any,
    ) -> Result:
        """`submit`, then wait for the result. An interrupt cancels the job; a `timeout` leaves it running."""
        job = self.submit(method, **spec)
        try:
            return job.result(timeout, on_progress)
        except KeyboardInterrupt:
            with suppress(CutlineError):
                job.cancel()
            raise

    def job(self, job: Result | Job | str) -> Job:
        return Job(self._connection.json("GET", route("jobs", _id(job))), self._connection)

    def jobs(
        self,
        limit: int | None = None,
        *,
        status: str | None = None,
        method: str | None = None,
        label: str | None = None,
        dataset: Dataset | str | None = None,
        created_after: date | str | None = None,
        created_before: date | str | None = None,
    ) -> list[Job]:
        """Newest first, and only those that pass every filter. A time without a zone is in UTC."""
        filters = {"status": status, "method": method, "label": label, "dataset": dataset and _id(dataset)}
        filters |= self._as_json({"created_after": created_after, "created_before": created_before}, {})
        return [Job(item, self._connection) for item in self._items(route("jobs"), limit, **filters)]

    def cancel(self, job: Job | str) -> Job:
        return Job({"id": _id(job)}, self._connection).cancel()

    def delete_job(self, job: Result | Job | str) -> None:
        self._connection.send("DELETE", route("jobs", _id(job)))

    def dataset(self, dataset: Dataset | str) -> Dataset:
        return Dataset(self._connection.json("GET", route("datasets", _id(dataset))))

    def datasets(self, limit: int | None = None) -> list[Dataset]:
        """Newest first."""
        return [Dataset(item) for item in self._items(route("datasets"), limit)]

    def delete_dataset(self, dataset: Dataset | str, *, cascade: bool = False) -> None:
        """With `cascade`, the jobs that read it go too."""
        self._connection.send("DELETE", route("datasets", _id(dataset)), params={"cascade": True} if cascade else {})

    def methods(self) -> list[dict[str, Any]]:
        """Each method, with its JSON Schema and an example."""
        return list(self._connection.json("GET", route("methods"))["items"])

    def create_study(self, study: Mapping[str, Any], *, idempotency_key: str | None = None) -> Record:
        """Save a study: its `name`, `inputs` and `steps`."""
        return Record(self._create(route("studies"), self._as_json(study, {}), idempotency_key))

    def study(self, study: Record | str) -> Record:
        return Record(self._connection.json("GET", route("studies", _id(study))))

    def studies(self, limit: int | None = None) -> list[Record]:
        """Newest first."""
        return [Record(item) for item in self._items(route("studies"), limit)]

    def replace_study(self, study: Record | str, definition: Mapping[str, Any]) -> Record:
        """Change a study for its later runs. `definition` may be what `study` returned, edited."""
        fields = {name: value for name, value in definition.items() if name not in ("id", "created_at", "updated_at")}
        return Record(self._connection.json("PUT", route("studies", _id(study)), json=self._as_json(fields, {})))

    def delete_study(self, study: Record | str) -> None:
        """Its runs go too. Their jobs and datasets stay."""
        self._connection.send("DELETE", route("studies", _id(study)))

    def run_study(self, study: Record | str, inputs: Mapping[str, Any], *, idempotency_key: str | None = None) -> Run:
        """Start a run and return at once. Each input is what a request's `dataset` may be.

        A file is uploaded with the study's read options, or with an `Upload`'s own where it has both.
        """
        options, ids = self.study(study).inputs, {}
        for name, given in inputs.items():
            if isinstance(given, Upload | os.PathLike):
                upload = given if isinstance(given, Upload) else Upload(given)
                given = Upload(upload.data, **options.get(name, {}) | upload.query)
            ids[name] = self._as_json(given, {}, "dataset")
        return Run(
            self._create(route("studies", _id(study), "runs"), {"inputs": ids}, idempotency_key), self._connection
        )

    def runs(self, study: Record | str, limit: int | None = None) -> list[Run]:
        """A study's runs, newest first."""
        return [Run(item, self._connection) for item in self._items(route("studies", _id(study), "runs"), limit)]

    def latest(self, study: Record | str, step: str) -> Result:
        """A step's result in the study's newest run that succeeded."""
        return Job(
            self._connection.json("GET", route("studies", _id(study), "latest", step)), self._connection
        ).result()

    def create_link(self, target: Result | Job | str, file: str = "report", *, expires_in_days: float = 30) -> Record:
        """Make a link, whose `url` needs no key. `target` is a job, of which it serves `file`, or a whole path."""
        path = target if isinstance(target, str) and target.startswith("/") else f"{route('jobs', _id(target))}/{file}"
        return Record(self._create(route("links"), {"path": path, "expires_in_days": expires_in_days}))

    def links(self, limit: int | None = None) -> list[Record]:
        """Newest first, without their addresses."""
        return [Record(item) for item in self._items(route("links"), limit)]

    def revoke_link(self, link: Record | str) -> None:
        self._connection.send("DELETE", route("links", _id(link)))

    def create_key(self, name: str, access: str, *, expires_in_days: float | None = None) -> Record:
        """With an admin's key, make a `full`, `read_only` or `public` one. Its `key` is shown this once."""
        return Record(self._create(route("keys"), {"name": name, "access": access, "expires_in_days": expires_in_days}))

    def keys(self, limit: int | None = None) -> list[Record]:
        """With an admin's key, those of its tenant, newest first."""
        return [Record(item) for item in self._items(route("keys"), limit)]

    def revoke_key(self, key: Record | str) -> None:
        """With an admin's key, revoke the key that has this id."""
        self._connection.send("DELETE", route("keys", _id(key)))

    def _items(self, path: str, limit: int | None, **filters: Any) -> Iterator[dict[str, Any]]:
        def items() -> Iterator[dict[str, Any]]:
            query = {name: value for name, value in filters.items() if value is not None}
            while True:
                page = self._connection.json("GET", path, params={**query, "limit": min(limit or _PAGE, _PAGE)})
                yield from page["items"]
                if page["next"] is None:
                    return
                query["cursor"] = page["next"]

        return islice(items(), limit)

    def _create(self, path: str, request: Any, idempotency_key: str | None = None) -> Any:
        try:
            body = json.dumps(request, allow_nan=False)
        except (TypeError, ValueError) as error:
            raise InvalidRequest(f"The request cannot be written as JSON. {error}.") from error
        headers = {"Content-Type": "application/json", "Idempotency-Key": idempotency_key or uuid4().hex}
        return self._connection.json("POST", path, content=body, headers=headers)

    def _upload(self, upload: Upload, *, reuse: bool) -> Dataset:
        """With `reuse`, running an analysis again leaves no second copy of the same records on the service."""
        with upload.open() as file:
            key = upload.fingerprint(file) if reuse else uuid4().hex
            headers = {"Content-Type": "application/octet-stream", "Idempotency-Key": key}
            return Dataset(
                self._connection.json("POST", route("datasets"), file=file, params=upload.query, headers=headers)
            )

    def _as_json(self, value: Any, uploaded: dict[int, str], field: Any = None) -> Any:
        """Plain JSON from a request, uploading each table in it once."""
        if field == "dataset" and (is_frame(value) or isinstance(value, Upload | os.PathLike)):
            if id(value) not in uploaded:
                uploaded[id(value)] = self._upload(value if isinstance(value, Upload) else Upload(value), reuse=True).id
            return uploaded[id(value)]
        if isinstance(value, Dataset | Job | Result):
            return _id(value)
        value = getattr(value, "__geo_interface__", value)
        if isinstance(value, Mapping):
            return {str(key): self._as_json(item, uploaded, key) for key, item in value.items()}
        if isinstance(value, list | tuple | range):
            return [self._as_json(item, uploaded) for item in value]
        if isinstance(value, date):
            return value.isoformat()
        return value.tolist() if hasattr(value, "tolist") and not is_frame(value) else value


def _id(thing: Record | Result | str) -> str:
    return thing if isinstance(thing, str) else thing.job_id if isinstance(thing, Result) else thing.id
