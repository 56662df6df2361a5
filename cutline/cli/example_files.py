"""A method's simulated study as files that `cutline run` takes, or whole exports that `cutline study` takes."""

import json
import textwrap
from importlib import import_module, resources
from pathlib import Path
from typing import Any

from cutline import example_studies
from cutline.cli.spec_yaml import as_yaml
from cutline.client.errors import Conflict
from estimators.core.method import Method
from estimators.core.spec import FollowUpSpec, replace_datasets
from estimators.registry import find_method

SPEC_NAME = "spec.yaml"
STUDY_NAME = "study.yaml"
EXAMPLE_STUDIES = ("district", "voters")


def write_example(method: Method[Any], folder: Path, *, force: bool = False) -> list[Path]:
    """Write a method's example."""
    return _write({name: text.encode() for name, text in _example_files(method, SPEC_NAME).items()}, folder, force)


def write_example_study(name: str, folder: Path, *, force: bool = False) -> list[Path]:
    """Write one of the `EXAMPLE_STUDIES`, with its exports."""
    files, truth = import_module(f"{example_studies.__name__}.{name}").simulate()
    study = resources.files(example_studies).joinpath(f"{name}.yaml").read_text()
    comment = _comment([f"The data are simulated. {truth}"], f"cutline study {STUDY_NAME} --out results")
    return _write({**files, STUDY_NAME: (comment + study).encode()}, folder, force)


def _write(contents: dict[str, bytes], folder: Path, force: bool) -> list[Path]:
    """Write files, unless that would replace one that differs, such as an edited spec."""
    files = {folder / name: content for name, content in contents.items()}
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
    return files | {
        spec_name: _comment(notes, f"cutline run {method.name} {spec_name} --out results") + as_yaml(request)
    }


def _comment(notes: list[str], command: str) -> str:
    lines = [line for note in notes for line in textwrap.wrap(note, 98)]
    return "".join(f"# {line}\n" for line in [*lines, f"Run it with: {command}"])
