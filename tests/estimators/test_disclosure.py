"""Every method declares what its tables count and what its figures draw, so that the report need not know it."""

import pyarrow as pa
import pytest

from estimators.output.findings import FINDINGS
from estimators.registry import MODULES
from service.outputs import outputs_of
from service.reports.disclosure import find_withheld, undeclared_counts
from tests.examples import example_result

pytestmark = pytest.mark.parametrize("name", MODULES)


def outputs(name):
    result = example_result(name)
    return outputs_of(name, result.origin.spec, result, {})


def public_tables(name):
    found = outputs(name)
    names = [key for key, info in found.tables.items() if not info.row_level and key != FINDINGS]
    return [(key, found.tables[key], found.read_table(key)) for key in names]


def test_every_table_declares_its_keys_and_which_of_its_counts_add_up(name):
    tables = public_tables(name)
    assert [key for key, info, _ in tables if info.keys is None or (info.counts and info.sums is None)] == []


def test_every_column_of_whole_numbers_is_a_key_a_count_or_said_to_count_no_people(name):
    for key, info, table in public_tables(name):
        # A count with gaps is easily left as floats.
        types = [
            (column, pa.int64() if is_whole(table[column]) else table[column].type) for column in table.column_names
        ]
        assert undeclared_counts(pa.schema(types), info) == [], key


def is_whole(column):
    values = {value for value in column.to_pylist() if isinstance(value, float)}
    return len(values) > 2 and all(value >= 0 and value.is_integer() for value in values)


def test_declared_counts_are_columns_of_the_table(name):
    for key, info, table in public_tables(name):
        named = {*info.counts, *info.cell_by_cell, *(column for own in info.cell_by_cell.values() for column in own)}
        assert named <= set(table.column_names), key


def test_every_figure_declares_what_it_draws_and_those_rows_exist(name):
    tables = find_withheld(outputs(name)).tables
    for key, figure in example_result(name).figures.items():
        assert figure.draws is not None, key
        for rows in [*figure.draws, *(rows for records in figure.records.values() for rows in records if rows)]:
            assert tables[rows.table].find(rows.keys), (key, rows)
            assert rows.count in (None, *tables[rows.table].cells), (key, rows)
