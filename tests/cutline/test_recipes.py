"""The recipes, run as the page gives them."""

import os
import shutil
import subprocess
import sys
from unittest.mock import Mock

import pandas as pd
import pytest

from cutline.cli.example_files import write_example
from estimators.core.spec import replace_datasets
from estimators.registry import find_method
from tests.deployment.service import ROOT
from tests.examples import example_result
from tests.manual import blocks

RECIPES = {
    "bash": (["bash", "-euo", "pipefail"], ["bash", "-c", "curl --version && jq --version"]),
    "python": ([sys.executable], [sys.executable, "--version"]),
    "r": (["Rscript"], ["Rscript", "-e", "library(httr); library(jsonlite)"]),
}


@pytest.mark.parametrize("language", RECIPES)
def test_a_recipe_gets_the_methods_own_answer(language, service, tmp_path):
    command, probe = RECIPES[language]
    if not shutil.which(probe[0]) or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip(f"What the {language} recipe needs is not installed.")
    write_example(find_method("lottery"), tmp_path)
    (tmp_path / "recipe").write_text(blocks("docs/recipes.md", language)[0])
    environment = os.environ | {"CUTLINE_URL": service.url, "CUTLINE_API_KEY": service.key, "PYTHONPATH": str(ROOT)}

    ran = subprocess.run([*command, "recipe"], cwd=tmp_path, env=environment, capture_output=True, timeout=180)

    assert ran.returncode == 0, ran.stderr
    assert b"The effect of winning on staying is 20.7 percentage points" in ran.stdout
    estimates = pd.read_csv(tmp_path / "estimates.csv").set_index("term")["estimate"]
    assert estimates["retention_itt"] == pytest.approx(example_result("lottery").find("retention_itt").estimate)
    assert "The finding" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_dashboard_pulls_the_estimates_with_a_read_only_key(service, monkeypatch):
    """Streamlit is not installed for the tests, so a mock takes what the page would show."""
    example = find_method("lottery").example
    job = service.submit(
        "lottery", replace_datasets(example.request, lambda name, _: service.upload(example.tables()[name]))
    )
    service.result(job)
    reader = service.user("default", read_only=True)
    for name, value in {
        "CUTLINE_URL": service.url,
        "CUTLINE_API_KEY": reader.key,
        "CUTLINE_JOB": job,
        "no_proxy": "*",
    }.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setitem(sys.modules, "streamlit", page := Mock())

    exec(*blocks("docs/recipes.md", "python", "A dashboard"), {})

    kept = example_result("lottery").find("students_retained").estimate
    assert page.metric.call_args.args == ("Students kept", f"{kept:,.0f}")
