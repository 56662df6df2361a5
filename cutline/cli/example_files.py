"""A method's simulated study as files that `cutline run` takes."""

import json
import textwrap
from pathlib import Path
from typing import Any

from cutline.cli.spec_yaml import as_yaml
from cutline.client.errors import Conflict
from estimators.core.method import Method
from estimators.core.spec import FollowUpSpec, replace_datasets
from estimators.registry import find_method

SPEC_NAME = "spec.yaml"


def write_example(method: Method[Any], folder: Path, *, force: bool = False) -> list[Path]:
    """Write a method's example, unless that would replace a file that differs, such as an edited spec."""
    files = {folder / name: text.encode() for name, text in _example_files(method, SPEC_NAME).items()}
    for path, content in files.items():
        if not force and path.exists() and path.read_bytes() != content:
            raise Conflict(f"{path} is there already. Choose another folder, or add --force.", {"code": "file_exists"})
    folder.mkdir(parents=True, exist_ok=True)
    for path, content in files.items():
        path.write_bytes(content)
    return list(files)


def _example_files(method: Method[Any], spec_name: str) -> dict[str, str]:
    tables = method.example.tables()
    files = {f"{name}.csv": frame.to_csv(index=False, lineterminator="\n") for name, frame in tables.items()}
    request = replace_datasets(method.example.request, lambda table, field: f"{table}.csv")
    if "border" in request:
        files["border.geojson"] = json.dumps(request["border"]) + "\n"
        request["border"] = "border.geojson"
    if issubclass(method.spec, FollowUpSpec):
        request["fit"] = f"{method.spec.follows}.yaml"
        files |= _example_files(find_method(method.spec.follows), request["fit"])
    notes = [method.question, f"The data are simulated. {method.example.truth}"]
    comment = [line for note in notes for line in textwrap.wrap(note, 98)]
    comment.append(f"Run it with: cutline run {method.name} {spec_name} --out results")
    return files | {spec_name: "".join(f"# {line}\n" for line in comment) + as_yaml(request)}
