"""What programs may rely on, as sets of facts, and what counts as breaking them.

`python -m tests.compatibility.surface` rewrites the snapshots. It refuses to while a promise is broken.
"""

import inspect
import json
import sys
import tempfile
from importlib import import_module
from pathlib import Path

import typer.main

FOLDER = Path(__file__).parent
PROSE = {"description", "summary", "title", "example", "examples", "tags", "info"}
# For each bound on a request, the side on which a new value would refuse more.
CEILINGS = {"maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties"}
FLOORS = {"minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties"}


def openapi():
    from service.api.app import create_app
    from service.settings import Settings
    from service.store.store import Store

    with tempfile.TemporaryDirectory() as folder:
        return without_prose(create_app(Store(Settings(data_dir=folder))).openapi())


def without_prose(node, names=False):
    """`names` marks a mapping whose keys are fields, one of which may well be called `title`."""
    if isinstance(node, list):
        return [without_prose(item) for item in node]
    if not isinstance(node, dict):
        return node
    kept = {key: value for key, value in node.items() if names or key not in PROSE}
    return {key: without_prose(value, not names and key == "properties") for key, value in kept.items()}


def python_names():
    """Each public callable, class member, command and setting, with its parameters in order."""
    from cutline.cli import app
    from estimators.core.result import Estimate, Notice, Result, RobustSet, Table
    from service.settings import Settings

    public = {
        f"{m}.{n}": getattr(import_module(m), n) for m in ("cutline", "estimators") for n in import_module(m).__all__
    }
    public |= {f"estimators.core.result.{kind.__name__}": kind for kind in (Estimate, Notice, Result, RobustSet, Table)}
    names = {f"CUTLINE_{name.upper()}": [] for name in Settings.model_fields}
    for name, thing in public.items():
        names[name] = _parameters(thing)
        if inspect.isclass(thing):
            own = [kind for kind in thing.__mro__ if kind.__module__.startswith(("cutline", "estimators"))]
            for member in {member for kind in own for member in vars(kind) if not member.startswith("_")}:
                names[f"{name}.{member}"] = _parameters(getattr(thing, member))
            names |= {f"{name}.{base.__name__}": [] for base in own[1:]}
    return dict(sorted((names | _commands("cutline", typer.main.get_command(app))).items()))


def result_names():
    """Each method's terms, models, diagnostics and warnings, and the tables, columns and figures of its example."""
    from estimators.registry import all_methods
    from tests.examples import example_result

    names = {}
    for method in all_methods():
        result = example_result(method.name)
        names[f"{method.name} terms"] = sorted(method.labels)
        names[f"{method.name} warnings"] = sorted({kind.code for kind in method.warnings})
        names[f"{method.name} figures"] = sorted(result.figures)
        names |= {f"{method.name} table {name}": sorted(result.table(name)) for name in ["estimates", *result.tables]}
    return names


def broken_results(old, new):
    return (f"{place} lost {name}" for place, names in old.items() for name in set(names) - set(new.get(place, ())))


def _parameters(thing):
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return []
    optional = (inspect.Parameter.VAR_KEYWORD, inspect.Parameter.VAR_POSITIONAL)
    return [
        {
            "name": p.name,
            "positional": p.kind < p.VAR_POSITIONAL,
            "required": p.default is p.empty and p.kind not in optional,
        }
        for p in parameters
    ]


def _commands(name, command):
    flags = [
        {"name": flag, "positional": not flag.startswith("-"), "required": parameter.required}
        for parameter in command.params
        for flag in parameter.opts
    ]
    found = {name: flags}
    for child, subcommand in getattr(command, "commands", {}).items():
        found |= _commands(f"{name} {child}", subcommand)
    return found


def broken_names(old, new):
    for name, before in old.items():
        if name not in new:
            yield f"{name} is gone"
            continue
        was, now = ({p["name"]: p for p in parameters} for parameters in (before, new[name]))
        yield from (f"{name} lost {lost}" for lost in was.keys() - now.keys())
        yield from (
            f"{name} now needs {n}" for n, p in now.items() if p["required"] and not was.get(n, {}).get("required")
        )
        order = [[p["name"] for p in parameters if p["positional"]] for parameters in (before, new[name])]
        if order[1][: len(order[0])] != order[0]:
            yield f"{name} changed the order of its arguments"


def broken_routes(old, new):
    for path, operations in old["paths"].items():
        for verb, before in operations.items():
            where, after = f"{verb.upper()} {path}", new["paths"].get(path, {}).get(verb)
            if after is None:
                yield f"{where} is gone"
                continue
            yield from _narrowed(old, new, _inputs(before), _inputs(after), where, request=True)
            yield from _narrowed(old, new, _outputs(before), _outputs(after), where, request=False)


def _inputs(operation):
    parameters = operation.get("parameters", [])
    bodies = {kind: body["schema"] for kind, body in operation.get("requestBody", {}).get("content", {}).items()}
    required = [p["name"] for p in parameters if p.get("required")]
    return {"properties": {p["name"]: p["schema"] for p in parameters} | bodies, "required": required}


def _outputs(operation):
    successes = {status: answer for status, answer in operation["responses"].items() if status < "300"}
    bodies = {
        f"{s} {kind}": body.get("schema", {})
        for s, a in successes.items()
        for kind, body in a.get("content", {}).items()
    }
    return {"properties": dict.fromkeys(successes, {}) | bodies}  # noqa: RUF024


def _narrowed(old, new, before, after, where, request, depth=0):
    """A request must take all that it took. An answer must keep its fields, and give them no new type."""
    if depth > 12:  # GeoJSON refers to itself.
        return
    wide, narrow = _choices(new, after), _choices(old, before)
    for choice in narrow if request else wide:
        pairs = [(choice, other) if request else (other, choice) for other in (wide if request else narrow)]
        faults = min((list(_differences(old, new, *pair, where, request, depth)) for pair in pairs), key=len)
        yield from faults


def _choices(document, schema):
    if "$ref" in schema:
        return _choices(document, document["components"]["schemas"][schema["$ref"].split("/")[-1]])
    options = schema.get("anyOf") or schema.get("oneOf")
    return [choice for option in options for choice in _choices(document, option)] if options else [schema]


def _differences(old, new, before, after, where, request, depth):
    kinds = before.get("type"), after.get("type")
    wider = kinds[::-1] if not request else kinds
    if wider[1] is not None and wider[0] != wider[1] and wider != ("integer", "number"):
        yield from [f"{where} changed from {kinds[0]} to {kinds[1]}"] * 100  # Worse than any mismatch within a type.
        return
    for name, field in before.get("properties", {}).items():
        if name not in after.get("properties", {}):
            yield f"{where}: {name} is gone"
            continue
        changed = after["properties"][name]
        was, now = (schema.get("default", schema.get("x-default")) for schema in (field, changed))
        if request and was is not None and was != now:
            yield f"{where}: {name} has another default"
        yield from _narrowed(old, new, field, changed, f"{where}: {name}", request, depth + 1)
    for inner in ("items", "additionalProperties"):
        if isinstance(before.get(inner), dict) and isinstance(after.get(inner), dict):
            yield from _narrowed(old, new, before[inner], after[inner], where, request, depth + 1)
    needed = [set(schema.get("required", ())) for schema in (before, after)]
    if request:
        yield from (f"{where} now needs {name}" for name in needed[1] - needed[0])
        yield from (f"{where} has a tighter {bound}" for bound in after if _tighter(bound, before, after))
    else:
        yield from (f"{where} may now lack {name}" for name in needed[0] - needed[1])


def _tighter(bound, before, after):
    if bound in ("enum", "const"):
        was, now = (schema.get("enum") or [schema.get("const")] for schema in (before, after))
        return any(value not in now for value in was)
    if bound in CEILINGS or bound in FLOORS:
        return bound not in before or (after[bound] - before[bound]) * (1 if bound in FLOORS else -1) > 0
    return bound == "pattern" and before.get(bound) != after[bound]


SNAPSHOTS = {
    "openapi.json": (openapi, broken_routes),
    "names.json": (python_names, broken_names),
    "result_names.json": (result_names, broken_results),
}

if __name__ == "__main__":
    for file, (take, broken) in SNAPSHOTS.items():
        current = json.loads(json.dumps(take()))
        if (FOLDER / file).exists() and (faults := set(broken(json.loads((FOLDER / file).read_text()), current))):
            sys.exit("\n".join(sorted(faults)))
        (FOLDER / file).write_text(json.dumps(current, indent=1, sort_keys=True) + "\n")
