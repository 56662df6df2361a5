"""Simulated districts as requests."""

from dataclasses import replace

import estimators
from estimators.core.method import Context
from estimators.core.spec import replace_datasets
from estimators.engines.admissions.mechanism import run_mechanism
from estimators.engines.admissions.simulate import exam_district
from estimators.methods.school_effects.data import read_sector_data
from estimators.methods.school_effects.method import METHOD
from estimators.methods.school_effects.simulate import with_outcomes
from estimators.notebook import prepare
from tests.summaries import check_summary


def without_tiers(applicants, seed=0):
    district = exam_district(applicants, seed)
    return replace(district, admissions=district.admissions | {"seat_blocks": []})


def request(district, **truth):
    tables = with_outcomes(district, **truth)
    admissions = replace_datasets(district.admissions, lambda name, field: tables[name])
    return {"admissions": admissions, "enrolled": "enrolled_school", "outcomes": ["math"]}


def people_of(fields):
    return fields["admissions"]["applicants"]["dataset"]


def run(fields, **more):
    result = estimators.run("school-effects", **fields | more)
    check_summary(result)
    return result


def data_of(fields):
    spec, inputs, _ = prepare(METHOD, fields)
    return read_sector_data(spec, inputs, run_mechanism(spec.admissions, inputs, 0, Context(), []), [])


def codes(result):
    return {warning.code for warning in result.warnings}
