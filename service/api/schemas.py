"""The shapes of the API's answers."""

from datetime import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, PlainSerializer, WithJsonSchema

from estimators.core.profile import ColumnType
from estimators.core.result import Severity
from service.api.problems import job_problem
from service.store.schema import Row

# RFC 3339 in UTC, always with its fraction.
Time = Annotated[
    datetime,
    PlainSerializer(lambda moment: moment.strftime("%Y-%m-%dT%H:%M:%S.%fZ")),
    WithJsonSchema({"type": "string", "format": "date-time"}),
]
Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
Access = Literal["full", "read_only", "public"]


class Answer(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


class FieldProblem(Answer):
    field: str
    """The dotted path in the request, such as `outcomes.0`."""
    message: str


class Problem(Answer):
    """An RFC 9457 problem."""

    type: str
    title: str
    status: int
    code: str
    """Stable, for programs."""
    detail: str
    """The cause and the cure, for people."""
    errors: list[FieldProblem] = Field(default_factory=list)


class Column(Answer):
    name: str
    type: ColumnType
    missing: int
    """The number of empty cells."""


class Dataset(Answer):
    id: str
    name: str
    rows: int
    columns: list[Column]
    notes: list[str]
    """What was detected or skipped."""
    sha256: str
    """Of the bytes as uploaded."""
    made_from: list[str]
    """For a job's table, the ids of the uploaded files behind it."""
    created_at: Time

    @classmethod
    def of(cls, row: Row) -> Self:
        files = list(row.lineage["files"]) if row.lineage else []
        return cls.model_validate({**row._mapping, "rows": row.row_count, "columns": row.profile, "made_from": files})


class Progress(Answer):
    fraction: float
    stage: str


class Job(Answer):
    id: str
    method: str
    label: str | None
    status: Status
    progress: Progress
    error: Problem | None
    attempts: int
    """How often it was started, or for a bootstrap the most that any of its parts was."""
    computing_seconds: float
    """The processor time that its finished parts took."""
    created_at: Time
    started_at: Time | None
    finished_at: Time | None
    request: dict[str, Any] | None
    """As it was accepted, without defaults. Null for a public key."""
    request_omits: list[str]
    """The fields that are too long to repeat in every poll. The job's `request` route has them."""
    datasets: list[str]
    """The ids of the datasets that it reads."""

    @classmethod
    def of(cls, row: Row, public: bool = False) -> Self:
        """The `public` form lacks what may quote a cell: the request, the stage and the reason for a failure."""
        progress = {"fraction": row.fraction, "stage": row.status if public else row.stage}
        outline, error = row.outline, row.error
        if public:
            outline = {**outline, "request": None, "request_omits": []}
            error = error and {**error, "detail": "A public key is not told why a job failed.", "errors": []}
        return cls.model_validate(
            {**row._mapping, **outline, "progress": progress, "error": error and job_problem(error)}
        )


class CheckedRequest(Answer):
    request: dict[str, Any]
    """The request with its defaults."""


class Study(Answer):
    id: str
    name: str
    description: str | None
    inputs: dict[str, dict[str, Any]]
    """Each input's read options."""
    steps: list[dict[str, Any]]
    created_at: Time
    updated_at: Time

    @classmethod
    def of(cls, row: Row) -> Self:
        return cls.model_validate({**row._mapping, **row.definition})


class RunProblem(Problem):
    step: str
    """The step that failed."""
    inputs: list[str]
    """The inputs in which the cause may lie."""


class Run(Answer):
    id: str
    study: str
    status: Status
    inputs: dict[str, str]
    """The id of the dataset that was given for each."""
    jobs: dict[str, str | None]
    """Each step's job, or null for one that has not started."""
    error: RunProblem | None
    created_at: Time
    finished_at: Time | None

    @classmethod
    def of(cls, row: Row) -> Self:
        return cls.model_validate(
            {**row._mapping, "study": row.study_id, "error": row.error and row.error | job_problem(row.error)}
        )


class Link(Answer):
    id: str
    path: str
    key_id: str
    """The key that made it."""
    created_at: Time
    expires_at: Time
    revoked_at: Time | None


class NewLink(Link):
    url: str
    """Whoever holds it can read the path's public view."""


class Key(Answer):
    id: str
    name: str | None
    access: Access
    admin: bool
    created_at: Time
    expires_at: Time | None
    revoked_at: Time | None

    @classmethod
    def of(cls, row: Row) -> Self:
        access = "public" if row.public else "read_only" if row.read_only else "full"
        return cls.model_validate({**row._mapping, "access": access})


class NewKey(Key):
    key: str


class AuditEvent(Answer):
    id: str
    key_id: str
    """As `cutline keys list` shows it; a link's id; or `environment`, `command-line` or `retention`."""
    action: str
    """`upload`, `run`, `cancel`, `download`, `delete`, `create_key`, `revoke_key`, `create_link`,
    `revoke_link` or `save_study`."""
    resource: str
    detail: str | None
    request_id: str | None
    created_at: Time


class Page(Answer):
    next: str | None
    """The `cursor` of the next page, or null on the last."""


class DatasetPage(Page):
    items: list[Dataset]


class JobPage(Page):
    items: list[Job]


class AuditPage(Page):
    items: list[AuditEvent]


class LinkPage(Page):
    items: list[Link]


class StudyPage(Page):
    items: list[Study]


class RunPage(Page):
    items: list[Run]


class KeyPage(Page):
    items: list[Key]


class Rows(Answer):
    items: list[dict[str, Any]]


class MethodInfo(Answer):
    name: str
    title: str
    question: str
    description: str
    assumptions: list[str]
    reference: str
    request_schema: dict[str, Any] = Field(serialization_alias="schema")
    example: dict[str, Any]
    """A request that runs as it stands, on simulated data."""


class MethodPage(Page):
    items: list[MethodInfo]


class RobustSet(Answer):
    method: str
    intervals: list[list[float | None]]
    """Pairs of a low and a high end, where null is unbounded."""


class Estimate(Answer):
    term: str
    variable: str | None
    model: str | None
    school: str | None
    group: str
    estimate: float | None
    std_error: float | None
    ci_low: float | None
    ci_high: float | None
    level: float | None
    p_value: float | None
    n: int | None
    first_stage_f: float | None = None
    robust_set: RobustSet | None = None
    """For a ratio: the confidence set that holds however weak its denominator is."""
    smallest_group: int | None = None
    """The people in the smallest group that the number describes, where that is not `n`."""
    withheld: bool | None = None
    """In the public view, whether the row's numbers are left out."""


class SampleStep(Answer):
    step: str
    rows: int
    """The rows that remain after this step."""
    variable: str | None = None
    """Set when the step holds for one outcome only."""


class ResultWarning(Answer):
    code: str
    message: str
    about: str | None = None
    """The term, table or figure that it qualifies."""
    severity: Severity | None = None
    """A result stored before warnings had a severity has none."""
    doubt: str | None = None
    """The words in which the summary names a serious warning."""


class Provenance(Answer):
    version: str
    spec: dict[str, Any]
    datasets: dict[str, str]
    """The SHA-256 of each dataset read, by id."""
    seed: int


class Result(Answer):
    method: str
    summary: str
    estimates: list[Estimate]
    diagnostics: dict[str, float | bool | str | None]
    sample: list[SampleStep]
    warnings: list[ResultWarning]
    tables: list[str]
    figures: list[str]
    provenance: Provenance
    withheld_tables: list[str] | None = None
    """In the public view, the tables that are left out whole."""
    withheld_figures: list[str] | None = None
    """In the public view, the figures that are left out whole."""


class Health(Answer):
    status: Literal["ok"]


class WebhookSecret(Answer):
    secret: str
