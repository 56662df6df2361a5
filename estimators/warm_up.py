"""Compiles the kernels ahead of the first job, by running each method's example."""

from collections.abc import Callable
from typing import Any

from estimators import run
from estimators.core.result import Result
from estimators.core.spec import FollowUpSpec, replace_datasets
from estimators.registry import MODULES, find_method


def compile_all() -> None:
    """Run every example. Each kernel that it calls is then in numba's cache."""
    results: dict[str, Result] = {}
    for name in MODULES:
        request = example_on_frames(name, results.__getitem__)
        results[name] = run(name, **request)
        if more := find_method(name).example.other_kernels:
            run(name, **request | more)


def example_on_frames(name: str, result_of: Callable[[str], Result]) -> dict[str, Any]:
    """A method's example as `estimators.run` takes it. `result_of` gives that of the method which it follows."""
    method = find_method(name)
    tables = method.example.tables()
    request: dict[str, Any] = replace_datasets(method.example.request, lambda table, field: tables[table])
    if issubclass(method.spec, FollowUpSpec):
        request["fit"] = result_of(method.spec.follows)
    return request
