"""The study's own arithmetic, on the mean of normal draws, where the answers are known."""

import math
from dataclasses import replace

import pytest

from estimators.core.result import Estimate
from validation.design import Design, interval
from validation.sampling import samples_of
from validation.table import rows


def mean_of_25(claimed_error):
    def draw(rng):
        yield interval("mean", Estimate.normal("mean", rng.normal(3, 1, 25).mean(), claimed_error, 0.95), 3)

    return Design("mean", "normal", draw, samples=2_000)


@pytest.mark.parametrize(("claimed", "coverage", "verdict"), [(0.2, 95, "met"), (0.1, 67.3, "**missed**")])
def test_the_table_tells_an_honest_error_from_one_half_its_size(tmp_path, claimed, coverage, verdict):
    design = mean_of_25(claimed)
    [row] = rows(design, samples_of(design, tmp_path))
    *figures, target = row.strip("| ").split(" | ")[4:]
    for figure, truth in zip(figures, (0, 0.2, claimed / 0.2, coverage), strict=True):
        value, error = map(float, figure.split(" ± "))
        assert math.isclose(value, truth, abs_tol=3.5 * error)
    assert target.endswith(verdict)


def test_a_run_resumes_but_starts_afresh_when_the_method_has_changed(tmp_path):
    design, calls = replace(mean_of_25(0.2), samples=50), []
    samples_of(design, tmp_path / "resumed", most=40)
    counted = replace(design, draw=lambda rng: calls.append(1) or design.draw(rng))
    assert samples_of(counted, tmp_path / "resumed") == samples_of(design, tmp_path / "whole")
    assert len(calls) < 20
    changed = samples_of(replace(mean_of_25(0.1), samples=50), tmp_path / "resumed")
    assert {sample[0]["std_error"] for sample in changed} == {0.1}


def test_a_change_to_the_intervals_alone_starts_a_run_afresh(tmp_path):
    def at_level(level):
        def draw(rng):
            yield interval("mean", Estimate.normal("mean", rng.normal(3, 0.2), 0.2, level), 3)

        return Design("mean", "normal", draw, samples=200)

    samples_of(at_level(0.99), tmp_path / "resumed")
    assert samples_of(at_level(0.95), tmp_path / "resumed") == samples_of(at_level(0.95), tmp_path / "whole")
