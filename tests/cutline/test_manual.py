"""The manual's commands and examples run, and what it points to exists."""

import json
import os
import re
import sys

import pandas as pd
import pytest

from cutline import Client
from cutline.cli.example_files import write_example
from cutline.cli.plan import read_plan
from cutline.cli.spec_yaml import read_fields
from estimators.registry import MODULES, find_method
from service.settings import Settings
from tests.deployment.service import ROOT
from tests.manual import blocks, run_shell

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.fixture
def shell(service, tmp_path):
    return lambda script: run_shell(script, tmp_path, {**service.environment(), "CUTLINE_URL": service.url})


@pytest.mark.parametrize("name", MODULES)
def test_a_methods_worked_call_runs_on_its_example_files(name, service, tmp_path):
    write_example(find_method(name), tmp_path)
    (tmp_path / "worked.yaml").write_text(*blocks(f"docs/methods/{name}.md", "yaml"))
    plan, client = read_plan(name, tmp_path / "worked.yaml"), Client(service.url, service.key)
    fit = {"fit": client.run(plan.parent.method.name, **plan.parent.request).job_id} if plan.parent else {}
    result = client.run(name, **plan.request | fit)
    assert max(len(result.table(table)) for table in result.tables) > 0


def test_the_readmes_call_gives_the_answer_that_it_prints(shell, tmp_path):
    write_example(find_method("rd"), tmp_path)
    quoted = " ".join(re.findall(r"^> (.*)", (ROOT / "README.md").read_text(), re.MULTILINE))
    assert shell(*blocks("README.md", "bash")).strip() == quoted
    assert "The finding" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(("name", "truth"), [("district", 0.21), ("voters", 0.06)])
def test_a_tutorial_gives_the_answer_that_it_prints_and_recovers_the_truth(name, truth, shell, tmp_path):
    page = f"docs/tutorials/{name}.md"
    printed = shell(blocks(page, "sh")[0].rstrip() + " --figures none")
    quoted = re.escape(" ".join(re.findall(r"^> (.*)", (ROOT / page).read_text(), re.MULTILINE)))
    # Another processor may find another match that is as good.
    assert re.search(re.sub(r"\d", r"\\d", quoted) if name == "voters" else quoted, printed)
    last = read_fields(tmp_path / name / "study.yaml")["steps"][-1]["name"]
    finding = pd.read_csv(tmp_path / name / "results" / last / "findings.csv").iloc[0]
    assert finding.ci_low < truth < finding.ci_high
    assert "Serious warning" not in printed


def test_the_studies_page_runs_from_a_terminal_and_again_from_the_client(service, shell, tmp_path):
    write_example(find_method("lottery"), tmp_path)
    (tmp_path / "study.yaml").write_text(*blocks("docs/studies.md", "yaml"))
    run, study = re.search(r"run (\w+) of the study (\w+)", shell(*blocks("docs/studies.md", "sh"))).groups()
    client = Client(service.url, service.key)
    again = client.run_study(study, {"applications": tmp_path / "applicants.csv"})
    assert again.result().estimates.equals(client.latest(study, "effects").estimates)
    assert again.result().summary == json.loads((tmp_path / "results/effects/result.json").read_text())["summary"]
    assert [each.id for each in client.runs(study)] == [again.id, run]


def test_the_other_pages_examples_run(service, shell, tmp_path):
    assert json.loads(shell(*blocks("docs/api.md", "bash")))["status"] == "succeeded"
    assert "read-only, expires" in shell(*blocks("docs/sharing.md", "bash", "Keys"))
    shell(*blocks("docs/command-line.md", "sh"))
    assert (tmp_path / "study/results/report.html").exists()
    client = blocks("docs/client.md", "python")[0].replace('"http://127.0.0.1:8000", key', "")
    (tmp_path / "study" / "examples.py").write_text(client + "".join(blocks("docs/architecture.md", "python")))
    assert "attributable_effect" in shell(f"cd study && {sys.executable} examples.py")


def test_the_solvers_example_reaches_its_gap():
    names = {}
    exec(*blocks("docs/matching-solver.md", "python"), names)
    assert names["match"].status == "optimal"
    assert names["match"].gap <= 1e-4


def test_the_long_form_of_a_market_is_a_valid_request():
    market = json.loads(*blocks("docs/methods/admissions.md", "json"))
    assert len(find_method("assignment").spec(admissions=market).admissions.tie_breakers) == 2


@pytest.mark.parametrize("page", PAGES, ids=lambda page: os.path.relpath(page, ROOT))
def test_every_link_and_every_test_named_exists(page):
    text = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
    for path, test in re.findall(r"`(tests/[\w/.]+)::(\w+)`", text):
        assert f"def {test}(" in (ROOT / path).read_text(), test


def test_every_setting_has_one_row_in_the_manual():
    documented = [name for page in PAGES for name in re.findall(r"^\| `CUTLINE_(\w+)` \|", page.read_text(), re.M)]
    assert sorted(documented) == sorted(name.upper() for name in Settings.model_fields)
