"""A spec file as the request that it stands for, with every path in it found before anything is sent."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cutline.cli.spec_yaml import read_fields
from cutline.client.errors import InvalidRequest
from cutline.client.uploads import Upload
from estimators.core.method import Method
from estimators.core.phrasing import nearest_name
from estimators.core.spec import USER_KEYED, FollowUpSpec
from estimators.registry import find_method
from service.ingest.options import ReadOptions

READ_OPTIONS = ("name", *ReadOptions.model_fields)


@dataclass(frozen=True)
class Plan:
    """A request with an `Upload` for each file. `parent` runs first, and its job becomes the `fit`."""

    method: Method[Any]
    request: dict[str, Any]
    files: frozenset[Path]
    parent: "Plan | None" = None

    @property
    def first(self) -> "Plan":
        """The plan that runs first."""
        return self.parent or self


def read_plan(method_name: str, spec: Path, *, ids_allowed: bool = True) -> Plan:
    """Read a spec file, whose paths are relative to it. A private service starts empty, so it allows no ids."""
    method = find_method(method_name)
    paths = _Paths(spec.parent, ids_allowed)
    request = paths.with_uploads(read_fields(spec))
    if isinstance(request.get("border"), str):
        request["border"] = read_fields(paths.file(request["border"], "border"))
    parent = None
    fit = request.get("fit")
    if issubclass(method.spec, FollowUpSpec) and isinstance(fit, str) and not paths.is_id(fit):
        parent = read_plan(method.spec.follows, paths.file(fit, "fit"), ids_allowed=ids_allowed)
    return Plan(method, request, frozenset({spec.resolve(), *paths.found, *(parent.files if parent else ())}), parent)


class _Paths:
    def __init__(self, folder: Path, ids_allowed: bool) -> None:
        self.folder = folder
        self.ids_allowed = ids_allowed
        self.found: set[Path] = set()
        self._uploads: dict[str, Upload] = {}

    def is_id(self, text: str) -> bool:
        return self.ids_allowed and not set(text) & set("./\\") and not (self.folder / text).is_file()

    def file(self, text: str, field: str) -> Path:
        path = self.folder / Path(text).expanduser()
        if not path.is_file():
            siblings = [other.name for other in path.parent.glob("*") if other.is_file()]
            hint = nearest_name(path.name, siblings)
            if not self.ids_allowed and not path.suffix:
                hint = "An id needs the service that holds it: give --url, or set CUTLINE_URL."
            raise _at(field, f"'{field}' names the file {path}, and there is none. {hint}".strip(), "file_not_found")
        self.found.add(path.resolve())
        return path

    def with_uploads(self, value: Any, field: str = "") -> Any:
        if isinstance(value, list):
            return [self.with_uploads(item, f"{field}{position}.") for position, item in enumerate(value)]
        if not isinstance(value, dict) or field.removesuffix(".").rpartition(".")[2] in USER_KEYED:
            return value
        return {
            key: self._dataset(item, field + key) if key == "dataset" else self.with_uploads(item, f"{field}{key}.")
            for key, item in value.items()
        }

    def _dataset(self, value: Any, field: str) -> Any:
        if isinstance(value, str) and not self.is_id(value):
            value = {"path": value}
        if not isinstance(value, dict):
            return value
        options = {key: item for key, item in value.items() if key != "path"}
        for option in options:
            if option not in READ_OPTIONS:
                hint = nearest_name(option, ("path", *READ_OPTIONS))
                raise _at(f"{field}.{option}", f"'{field}' has no option '{option}'. {hint}")
        if not isinstance(value.get("path"), str):
            raise _at(f"{field}.path", f"'{field}' gives read options, so it needs a 'path' too.")
        return self._uploads.setdefault(repr(value), Upload(self.file(value["path"], field), **options))


def _at(field: str, message: str, code: str = "invalid_request") -> InvalidRequest:
    return InvalidRequest(message, {"code": code, "errors": [{"field": field, "message": message}]})
