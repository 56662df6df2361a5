"""Each method's own example, run in this process and once only."""

from functools import cache

import estimators
from estimators.core.spec import FollowUpSpec, replace_datasets
from estimators.registry import find_method


def example_request(name):
    method = find_method(name)
    tables = method.example.tables()
    request = replace_datasets(method.example.request, lambda table, field: tables[table])
    if issubclass(method.spec, FollowUpSpec):
        request["fit"] = example_result(method.spec.follows)
    return request


@cache
def example_result(name):
    return estimators.run(name, **example_request(name))
