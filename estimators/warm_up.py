"""Compiles the kernels ahead of the first job, by running each method's example."""

from typing import Any

from estimators import run
from estimators.core.result import Result
from estimators.core.spec import FollowUpSpec, replace_datasets
from estimators.registry import MODULES, find_method


def compile_all() -> None:
    """Run every example. Each kernel that it calls is then in numba's cache."""
    results: dict[str, Result] = {}
    for name in MODULES:
        request = _request(name, results)
        results[name] = run(name, **request)
        if more := find_method(name).example.other_kernels:
            run(name, **request | more)


def _request(name: str, results: dict[str, Result]) -> dict[str, Any]:
    method = find_method(name)
    tables = method.example.tables()
    request: dict[str, Any] = replace_datasets(method.example.request, lambda table, field: tables[table])
    if issubclass(method.spec, FollowUpSpec):
        request["fit"] = results[method.spec.follows]
    return request
