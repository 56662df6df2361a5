"""A method's example with its tables altered, column by column, as the request uses them."""

import numpy as np

import estimators
from estimators.core.spec import FollowUpSpec, replace_datasets
from estimators.core.validation import parse_request
from estimators.registry import find_method

# Fewer replications and a looser optimum, so that many runs fit in a test.
QUICK = {"latent-rd": {"bootstrap": {"replications": 20}}, "geo-match": {"buffer_m": 300}}


def root_of(name):
    method = find_method(name)
    return find_method(method.spec.follows) if issubclass(method.spec, FollowUpSpec) else method


def uses_of(name):
    root = root_of(name)
    return list(parse_request(root.spec, root.example.request).columns())


def run_altered(name, alter, **changes):
    """`alter(tables, uses)` changes the example's tables in place."""
    method, root = find_method(name), root_of(name)
    tables = root.example.tables()
    alter(tables, uses_of(name))
    request = replace_datasets(root.example.request | QUICK.get(root.name, {}), lambda table, field: tables[table])
    result = estimators.run(root.name, **request | changes)
    return result if root is method else estimators.run(name, **method.example.request | changes | {"fit": result})


def frames_with(use, tables):
    return [tables[dataset] for dataset in use.datasets if use.column in tables[dataset]]


def is_numeric(use, tables):
    return use.role != "label" and all(frame[use.column].dtype.kind in "if" for frame in frames_with(use, tables))


def outcomes_made(reshape, seed):
    def alter(tables, uses):
        rng = np.random.default_rng(seed)
        for use in uses:
            for frame in frames_with(use, tables) if use.field.startswith("outcomes.") else ():
                values = frame[use.column].to_numpy(dtype=float, na_value=np.nan)
                frame[use.column] = np.where(np.isnan(values), np.nan, reshape(values, rng))
                # A student who has several rows has one outcome.
                for student in (each.column for each in uses if each.field == "student"):
                    frame[use.column] = frame.groupby(student)[use.column].transform("first")

    return alter
