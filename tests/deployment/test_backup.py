"""The manual's own backup and restore commands, run against a live service."""

from tests.deployment.service import Service, User
from tests.manual import blocks, run_shell
from tests.service.api.pairs import CSV, RISK_DIFFERENCE, request_for


def test_a_restored_backup_keeps_keys_and_datasets_and_runs_what_was_waiting(stack, tmp_path_factory):
    what = "a data folder" if stack.name == "embedded" else "PostgreSQL and S3"
    operator = tmp_path_factory.mktemp("operator")
    with Service(tmp_path_factory.mktemp("old"), stack.new_variables()).serve(workers=0) as old:
        owner = old.user("Lake County")
        dataset = owner.upload(CSV.encode())
        waiting = owner.submit("matched-pairs", request_for(dataset))
        routes = ("/v1/datasets", f"/v1/datasets/{dataset}/rows")
        before = [owner.http.get(route).json() for route in routes]
        run_shell(*blocks("docs/production.md", "bash", f"Backing up {what}"), operator, old.environment())
    with Service(tmp_path_factory.mktemp("new"), stack.new_variables()) as new:
        run_shell(*blocks("docs/production.md", "bash", f"Restoring {what}"), operator, new.environment())
        owner = User(new.serve(workers=1).url, owner.key)
        assert [owner.http.get(route).json() for route in routes] == before
        assert abs(owner.result(waiting)["estimates"][0]["estimate"] - RISK_DIFFERENCE) < 1e-12
