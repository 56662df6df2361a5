"""A study's file, and the file that stands for each of its inputs."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from cutline.cli.spec_yaml import read_fields
from cutline.client.errors import InvalidRequest
from service.store.lookup import is_id
from service.studies.definition import check_study
from service.studies.running import require_inputs


def read_study(path: Path) -> dict[str, Any]:
    """Read and check a study, before anything is sent. An input with no options may be left empty."""
    study = read_fields(path)
    if isinstance(study.get("inputs"), dict):
        study["inputs"] = {name: options or {} for name, options in study["inputs"].items()}
    check_study(study)
    return study


def find_inputs(study: Mapping[str, Any], given: Sequence[str], beside: Path | None) -> dict[str, Path | str]:
    """Each input's file or dataset id: from a `NAME=PATH` in `given`, or else the one file `NAME.*` in `beside`.

    Once any input is given, all must be, lest one of last year's files be read with this year's.
    """
    wanted = list(study.get("inputs", ()))
    inputs: dict[str, Path | str] = {}
    for pair in given:
        name, _, text = pair.partition("=")
        if not text or name in inputs:
            raise InvalidRequest(f"'--input {pair}' cannot be used. Give each input once, as --input NAME=PATH.")
        if not is_id(text) and not Path(text).expanduser().exists():
            raise InvalidRequest(
                f"The input '{name}' is the file {text}, and there is none.", {"code": "file_not_found"}
            )
        inputs[name] = text if is_id(text) else Path(text).expanduser()
    for name in wanted if beside and not given else ():
        files = sorted(path for path in Path(str(beside)).glob(f"{name}.*") if path.suffix not in (".yaml", ".yml"))
        if len(files) != 1:
            found = " and ".join(path.name for path in files) or "no such file"
            message = f"The input '{name}' needs one file {name}.* in {beside}, which has {found}."
            message += " Or give each input as --input NAME=PATH."
            raise InvalidRequest(message, {"code": "missing_input"})
        inputs[name] = files[0]
    require_inputs(wanted, list(inputs))
    return inputs
