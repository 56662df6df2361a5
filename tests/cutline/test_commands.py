"""The commands, in this process, against a real service."""

import json
import re
import zipfile
from functools import partial
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import estimators
from cutline import Client
from cutline.cli import app
from cutline.cli.example_files import write_example
from cutline.cli.plan import read_plan
from cutline.cli.spec_yaml import as_yaml, read_fields
from cutline.client.uploads import Upload
from estimators.core.spec import replace_datasets
from estimators.registry import all_methods, find_method
from tests.examples import example_request, example_result
from tests.service.api.pairs import finished_job


@pytest.fixture
def cutline(service, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = CliRunner(env={"CUTLINE_URL": service.url, "CUTLINE_API_KEY": service.key})
    return partial(runner.invoke, app, catch_exceptions=False)


@pytest.fixture
def study(tmp_path):
    write_example(find_method("matched-pairs"), tmp_path / "study")
    return tmp_path / "study"


def test_an_example_runs_as_written_and_gives_the_methods_own_numbers(cutline, tmp_path):
    written = cutline("example matched-pairs study")
    ran = cutline(written.stdout.split("Run it with: cutline ")[1].strip())
    expected, out = example_result("matched-pairs"), tmp_path / "study/results"
    assert ran.exit_code == 0
    assert expected.summary in ran.stdout
    assert "95% interval" in ran.stdout
    assert f"Report: {out / 'report.html'}" in ran.stdout
    assert {path.stem for path in out.glob("*.csv")} == {"estimates", *expected.tables}
    assert {path.stem for path in out.glob("figures/*.svg")} == set(expected.figures)
    saved = pd.read_csv(out / "estimates.csv")["estimate"]
    assert list(saved) == pytest.approx(list(expected.table("estimates")["estimate"]), nan_ok=True)


@pytest.mark.parametrize("method", all_methods(), ids=lambda method: method.name)
def test_every_examples_files_read_back_as_its_request(method, tmp_path):
    write_example(method, tmp_path)
    plan = read_plan(method.name, tmp_path / "spec.yaml", ids_allowed=False)
    request = replace_datasets(plan.request, lambda upload, field: isinstance(upload, Upload) and upload.data.stem)
    expected = json.loads(json.dumps(method.example.request))
    assert request | {"fit": None} == expected | {"fit": None}
    assert (plan.parent and plan.parent.method.name) == getattr(method.spec, "follows", None)


def test_a_reform_whose_fit_is_a_spec_runs_that_spec_first(cutline, service, tmp_path):
    cutline("example reform study")
    fit = tmp_path / "study/latent-rd.yaml"
    fit.write_text(as_yaml(read_fields(fit) | {"bootstrap": {"replications": 0}, "placebo": False}))
    result = json.loads(cutline("run reform study/spec.yaml --json --figures none").stdout)
    assert service.job(result["provenance"]["spec"]["fit"])["method"] == "latent-rd"
    assert {row["term"] for row in result["estimates"]} == {"reassignment_effect"}


def test_an_example_does_not_replace_an_edited_spec(cutline, study):
    (study / "spec.yaml").write_text("mine")
    assert cutline("example matched-pairs study").exit_code == 1
    assert (study / "spec.yaml").read_text() == "mine"
    assert cutline("example matched-pairs study --force").exit_code == 0


def test_a_table_never_replaces_an_input(cutline, study):
    original = (study / "pairs.csv").rename(study / "sensitivity.csv").read_bytes()
    (study / "spec.yaml").write_text((study / "spec.yaml").read_text().replace("pairs.csv", "sensitivity.csv"))
    assert cutline("run matched-pairs study/spec.yaml --out study --figures none").exit_code == 0
    assert (study / "sensitivity.csv").read_bytes() == original
    assert "p_upper" in (study / "sensitivity-result.csv").read_text()


def test_with_json_each_command_prints_one_document(cutline, study, tmp_path):
    result = json.loads(cutline("run matched-pairs study/spec.yaml --json --figures none").stdout)
    job, dataset = result["job"], result["provenance"]["spec"]["dataset"]
    assert job in [item["id"] for item in json.loads(cutline("jobs --json").stdout)["items"]]
    assert json.loads(cutline(f"datasets {dataset} --json").stdout)["name"] == "pairs.csv"
    assert json.loads(cutline(f"jobs {job} --json").stdout)["status"] == "succeeded"
    fetched = json.loads(cutline(f"fetch {job} --out again --tables xlsx --figures none --json").stdout)
    assert fetched["estimates"] == result["estimates"]
    assert (tmp_path / "again/estimates.xlsx").exists()
    assert job in cutline("jobs").stdout
    assert "tutored" in cutline(f"datasets {dataset}").stdout


def test_cancel_stops_a_job(cutline, service):
    with Client(service.url, service.key) as client:
        job = client.submit("latent-rd", **example_request("latent-rd") | {"bootstrap": {"replications": 2_000}})
        assert cutline(f"cancel {job.id}").exit_code == 0
        assert job.wait().status == "cancelled"


def test_a_files_name_cannot_drive_the_terminal(cutline, service):
    service.http.post("/v1/datasets", content=b"[red]a\x1b[2J,b\n1,2\n", params={"name": "[bold]x.csv"})
    newest = json.loads(cutline("datasets --json --limit 1").stdout)["items"][0]["id"]
    shown = cutline(f"datasets {newest}").stdout
    assert "\x1b" not in shown
    assert "[bold]x.csv" in shown


@pytest.mark.parametrize(
    ("command", "edit", "message"),
    [
        ("run matched-pair study/spec.yaml", ("", ""), "Did you mean 'matched-pairs'"),
        ("run matched-pairs nothing.yaml", ("", ""), "Cannot read nothing.yaml"),
        ("run matched-pairs study/spec.yaml", ("treatment: tutored", "treatment: tutord"), "Did you mean 'tutored'"),
        (
            "run matched-pairs study/spec.yaml",
            (
                "pair: pair\ntreatment: tutored\noutcomes: [graduated, score]",
                "pair: graduated\ntreatment: tutored\noutcomes: [score]",
            ),
            "graduated",
        ),
        ("run matched-pairs study/spec.yaml --out study/pairs.csv", ("", ""), "Cannot use study/pairs.csv"),
        ("cancel nothing", ("", ""), "nothing"),
        ("jobs --key wrong", ("", ""), "key"),
    ],
)
def test_a_failure_exits_with_1_and_says_why_to_people_and_to_programs(cutline, study, command, edit, message):
    (study / "spec.yaml").write_text((study / "spec.yaml").read_text().replace(*edit))
    ran = cutline(f"{command} --json")
    assert ran.exit_code == 1
    assert message in ran.stderr
    assert message in json.loads(ran.stdout)["detail"]


def test_a_dry_run_filters_following_and_the_public_files(cutline, study, tmp_path):
    before = cutline(["jobs", "--json"]).stdout
    assert "level: 0.95" in cutline(["run", "matched-pairs", "study/spec.yaml", "--dry-run"]).stdout
    assert cutline(["jobs", "--json"]).stdout.count("job_") == before.count("job_")
    job = json.loads(cutline(["run", "matched-pairs", "study/spec.yaml", "--json"]).stdout)["job"]
    assert [job in cutline(["jobs", "--method", name]).stdout for name in ("matched-pairs", "rd")] == [True, False]
    assert cutline(["jobs", job, "--follow"]).stdout == "succeeded\n"
    assert "not empty" in cutline(["fetch", job, "--public"]).stderr
    assert cutline(["fetch", job, "--public", "--out", "public"]).exit_code == 0
    assert cutline(["fetch", job, "--public", "--zip", "--out", "zipped"]).exit_code == 0
    with zipfile.ZipFile(tmp_path / "zipped" / "bundle.zip") as bundle:
        written = {str(path.relative_to("public")): path.read_bytes() for path in Path("public").rglob("*.*")}
        assert {name: bundle.read(name) for name in bundle.namelist()} == written
    assert "withheld" in pd.read_csv("public/estimates.csv")


def test_an_admin_makes_a_key_and_a_link_and_revokes_both(cutline, service):
    admin = service.user("River Schools", admin=True)
    job, access = finished_job(admin)[1], ["--url", service.url, "--key", admin.key]
    key = cutline(["keys", "create", "--name", "board", "--public", *access]).stdout.strip()
    assert "withheld_tables" in Client(service.url, key).job(job).result().document
    link = cutline(["links", "create", job, "result", *access]).stdout.strip()
    assert admin.http.get(link).json()["method"] == "matched-pairs"
    for kind in ("keys", "links"):
        newest = re.search(r"(key|link)_\w+", cutline([kind, "list", *access]).stdout)[0]
        assert cutline([kind, "revoke", newest, *access]).exit_code == 0
    assert (admin.http.get(link).status_code, cutline(["jobs", "--key", key]).exit_code) == (404, 1)


def test_a_column_called_dataset_is_no_dataset(cutline, tmp_path):
    (tmp_path / "rows.csv").write_text("dataset,n\na,1\nb,2\n")
    (tmp_path / "spec.yaml").write_text("dataset: rows.csv\nsteps:\n  - rename: {dataset: from.csv}\n")
    assert cutline(["run", "prepare", "spec.yaml"]).exit_code == 0
    assert list(pd.read_csv("results/data.csv")) == ["from.csv", "n"]
    renamed = estimators.run("prepare", dataset=pd.read_csv("rows.csv"), steps=[{"rename": {"dataset": "source"}}])
    assert list(renamed.table("data")) == ["source", "n"]
