"""The OpenAPI document against the service that it describes."""

import re

import pytest
import schemathesis
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi import checks

from estimators.registry import MODULES
from tests.service.api.pairs import finished_job

CHECKS = [
    not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_schema_conformance,
]


@pytest.fixture(scope="module")
def schema(service):
    return schemathesis.openapi.from_dict(service.http.get("/openapi.json").json())


def test_generated_requests_meet_no_500_and_no_answer_outside_the_schema(service, user, schema):
    dataset, job = finished_job(user)
    operations = sorted(
        (found.ok() for found in schema.get_all_operations()), key=lambda o: o.method.lower() == "delete"
    )
    assert len(operations) > len(MODULES)
    headers = {"Authorization": f"Bearer {user.key}", "Prefer": "wait=0"}
    for operation in operations:
        cases = st.one_of([operation.as_strategy(generation_mode=mode) for mode in schemathesis.GenerationMode])

        @settings(max_examples=10, phases=[Phase.generate])
        @given(case=cases, real_id=st.booleans())
        def answers_as_described(case, real_id):
            if real_id and "{id}" in case.path:
                case.path_parameters = {**case.path_parameters, "id": dataset if "datasets" in case.path else job}
            case.call_and_validate(base_url=service.url, headers=headers, checks=CHECKS, timeout=120)

        answers_as_described()


@pytest.mark.parametrize("method", MODULES)
def test_each_documented_example_runs_as_it_stands(service, schema, method):
    listed = next(item for item in service.http.get("/v1/methods").json()["items"] if item["name"] == method)
    documented = schema.raw_schema["paths"][f"/v1/analyses/{method}"]["post"]["requestBody"]["content"]
    assert documented["application/json"]["example"] == listed["example"]
    job = service.submit(method, listed["example"])
    assert service.result(job)["method"] == method
    case = schema["/v1/jobs/{id}/result"]["GET"].Case(path_parameters={"id": job})
    case.call_and_validate(base_url=service.url, headers={"Authorization": f"Bearer {service.key}"}, checks=CHECKS)


def test_the_docs_page_loads_nothing_from_elsewhere(service):
    links = re.findall(r'(?:src|href)="([^"]+)"', service.http.get("/docs").text)
    assert len(links) >= 2
    for link in links:
        assert link.startswith("/docs/")
        assert service.http.get(link, headers={"Authorization": ""}).status_code == 200
