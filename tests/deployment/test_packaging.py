"""The two distributions, and the service in a working directory that has packages of the same names as ours."""

import json
import os
import subprocess
import sys
import zipfile
from importlib.metadata import PathDistribution, distribution, packages_distributions

import pytest
import sqlalchemy as sa
from packaging.requirements import Requirement

from service.store.schema import metadata
from tests.deployment.service import COUNTS, ROOT, Service

# 30 pairs in which only the treated passed and 10 in which only the control did, of 100.
OUTCOMES = [(1, 0)] * 30 + [(0, 1)] * 10 + [(1, 1)] * 60
PAIRS = "pair,treated,passed\n" + "".join(f"{n},1,{a}\n{n},0,{b}\n" for n, (a, b) in enumerate(OUTCOMES))
ANALYSIS = """
import json, pathlib, sys
import cutline

client = cutline.Client(*sys.argv[1:])
result = client.run(
    "matched-pairs", dataset=pathlib.Path("pairs.csv"), pair="pair", treatment="treated", outcomes=["passed"]
)
try:
    result.estimates
except ImportError as error:
    print(json.dumps([result.document["estimates"], repr(result), result._repr_html_(), str(error)]))
"""


def unpacked_wheel(project, folder):
    command = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", folder]
    subprocess.run(command, cwd=project, check=True, capture_output=True)
    with zipfile.ZipFile(*folder.glob("*.whl")) as wheel:
        wheel.extractall(folder / "site")
    return PathDistribution(*folder.glob("site/*.dist-info"))


def requirements(package, extra=""):
    listed = map(Requirement, package.requires or ())
    return {needed.name for needed in listed if not needed.marker or needed.marker.evaluate({"extra": extra})}


def link_requirements(package, site):
    """Give `site` what pip would install with the package, from this environment and so without a network."""
    for needed in map(distribution, requirements(package)):
        for name in {file.parts[0] for file in needed.files} - {"..", "__pycache__", *os.listdir(site)}:
            (site / name).symlink_to(needed.locate_file(name))
        link_requirements(needed, site)


@pytest.fixture(scope="module")
def light(tmp_path_factory):
    return unpacked_wheel(ROOT / "cutline-client", tmp_path_factory.mktemp("light"))


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    return unpacked_wheel(ROOT, tmp_path_factory.mktemp("full"))


def test_the_full_distribution_holds_the_client_itself(light, full):
    def sources(package):
        return {(str(file), file.hash.value) for file in package.files if file.suffix == ".py"}

    assert sources(light) < sources(full)
    assert light.version == full.version
    assert not [line for line in full.requires if Requirement(line).name == light.name]
    assert requirements(light) == {"httpx"}
    assert requirements(light, "pandas") == {"httpx", "pandas", "pyarrow"}


def test_the_light_client_runs_an_analysis_with_only_what_it_requires(light, user, tmp_path):
    site = light.locate_file("")
    link_requirements(light, site)
    (tmp_path / "pairs.csv").write_text(PAIRS)
    # -S leaves this environment's packages out.
    command = [sys.executable, "-S", "-c", ANALYSIS, user.url, user.key]
    ran = subprocess.run(command, cwd=tmp_path, env={"PYTHONPATH": str(site)}, capture_output=True, timeout=120)
    assert ran.returncode == 0, ran.stderr.decode()
    estimates, text, html, advice = json.loads(ran.stdout)
    assert {row["term"]: row["estimate"] for row in estimates}["risk_difference"] == pytest.approx(0.2)
    assert "Tables: estimates" in text
    assert "Tables: estimates" in html
    assert "pip install pandas" in advice


def test_the_service_and_its_children_import_nothing_from_the_working_directory(full, tmp_path, monkeypatch):
    libraries = set(filter(str.isidentifier, packages_distributions())) - {"cutline", "__pycache__"}
    for name in {"estimators", "migrations", "service", "workers", *libraries}:
        (tmp_path / name).mkdir()
        (tmp_path / name / "__init__.py").write_text(f"raise SystemExit('{name} came from the working directory')")
    monkeypatch.chdir(tmp_path)
    with Service(tmp_path, {"PYTHONPATH": str(full.locate_file(""))}) as service:
        migrated = service.command("migrate")
        assert migrated.returncode == 0, migrated.stderr
        assert set(metadata.tables) <= {row.name for row in service.query(sa.text("SELECT name FROM sqlite_master"))}

        # The worker, the renderer of figures, the isolated reader and the exporter are a child process each.
        service.serve(workers=1)
        job = service.submit("matched-pairs", COUNTS)
        figure = service.result(job)["figures"][0]
        assert "<svg" in service.http.get(f"/v1/jobs/{job}/figures/{figure}.svg").text
        tracts = service.upload(json.dumps([{"tract": n, "income": n} for n in range(11_000)]).encode())
        indicators = [{"column": "income", "higher_is_advantaged": True}]
        job = service.submit("ses-tiers", {"dataset": tracts, "tract": "tract", "indicators": indicators})
        service.result(job)
        assert service.http.get(f"/v1/jobs/{job}/tables/tiers.xlsx").content.startswith(b"PK")
