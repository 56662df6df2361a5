"""The recipes, run as the page gives them."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from cutline.cli.samples import write_example
from estimators.registry import find_method
from tests.examples import example_result

ROOT = Path(__file__).parents[2]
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
    page = (ROOT / "docs/recipes.md").read_text(encoding="utf-8")
    (tmp_path / "recipe").write_text(re.search(rf"```{language}\n(.*?)```", page, re.S)[1])
    environment = os.environ | {"CUTLINE_URL": service.url, "CUTLINE_API_KEY": service.key, "PYTHONPATH": str(ROOT)}

    ran = subprocess.run([*command, "recipe"], cwd=tmp_path, env=environment, capture_output=True, timeout=180)

    assert ran.returncode == 0, ran.stderr
    assert b"more likely to stay" in ran.stdout
    estimates = pd.read_csv(tmp_path / "estimates.csv").set_index("term")["estimate"]
    assert estimates["retention_itt"] == pytest.approx(example_result("lottery").find("retention_itt").estimate)
    assert "The finding" in (tmp_path / "report.html").read_text(encoding="utf-8")
