"""YAML read as people mean it.

PyYAML follows YAML 1.1, where a column called `no` is false, the school `007` is 7, `12:30` is 750 and `1e-4` is text.
Here only what JSON would call a number, a boolean or null is one. The service reads `yes` as true where it wants that.
"""

import json
import re
from pathlib import Path
from typing import Any, ClassVar

import yaml

from cutline.client.errors import InvalidRequest

_TAG = "tag:yaml.org,2002:"
_PLAIN_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9]*)",
    "float": r"[-+]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?",
    "merge": r"<<",
}


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {}  # type: ignore[misc]

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        """Keys stay as they were typed, and a repeated one is refused instead of replacing the first."""
        node = super().compose_mapping_node(anchor)
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.tag != f"{_TAG}merge":
                if key.value in seen:
                    raise yaml.MarkedYAMLError(problem=f"'{key.value}' is given twice", problem_mark=key.start_mark)
                seen.add(key.value)
                key.tag = f"{_TAG}str"
        return node


class _Dumper(yaml.SafeDumper):
    """Quotes any text that either YAML 1.1 or `_Loader` would read as something else."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_list(self, data: Any) -> yaml.SequenceNode:
        one_line = not any(isinstance(item, dict | list | tuple) for item in data)
        return self.represent_sequence(f"{_TAG}seq", data, flow_style=one_line)


for _kind, _pattern in _PLAIN_SCALARS.items():
    _Loader.add_implicit_resolver(_TAG + _kind, re.compile(rf"(?:{_pattern})\Z"), None)
    _Dumper.add_implicit_resolver(_TAG + _kind, re.compile(rf"(?:{_pattern})\Z"), None)
_Dumper.add_representer(list, _Dumper.represent_list)
_Dumper.add_representer(tuple, _Dumper.represent_list)


def read_fields(path: Path) -> dict[str, Any]:
    """The mapping in a YAML or JSON file."""
    try:
        content = path.read_bytes()
        is_json = path.suffix.lower() in (".json", ".geojson")
        fields = json.loads(content) if is_json else yaml.load(content, _Loader)
        # An alias may contain itself.
        json.dumps(fields, default=str)
    except OSError as error:
        raise _unreadable(f"Cannot read {path}: {error.strerror}.") from error
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise _unreadable(f"{path}{line}: {error.problem}.") from error
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise _unreadable(f"{path} is not valid YAML or JSON in UTF-8: {str(error).splitlines()[0]}.") from error
    if not isinstance(fields, dict):
        raise _unreadable(f"{path} must hold named fields, such as `dataset: pupils.csv`, and it holds none.")
    return fields


def as_yaml(fields: dict[str, Any]) -> str:
    """Write a spec as YAML that `read_fields` reads back unchanged."""
    return yaml.dump(fields, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=100)


def _unreadable(message: str) -> InvalidRequest:
    return InvalidRequest(message, {"code": "unreadable_spec"})
