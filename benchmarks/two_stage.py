"""The 2SLS core against R's fixest, on a million rows with two sets of fixed effects and clustered errors.

Both sides start from columns in memory, and give the estimate, its standard error and the first stage's F.
"""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.measure import Row, has_r_package, interleaved, show, timed
from estimators.stats.instrumental import FirstStage
from estimators.stats.least_squares import Design

ROWS, FIRST_SET, ROUNDS = 1_000_000, 5_000, 5
# The second set's size, and the number of controls.
MODELS = [(50, 0), (50, 5), (2_000, 0), (2_000, 5)]
HOW_TO_GET = (
    "The comparison with fixest is skipped, since no Rscript on the PATH has it. To get both, run "
    "`micromamba create -p DIR -c conda-forge r-base r-fixest`, and add DIR/bin to the PATH."
)


def columns(second_set: int, controls: int) -> dict[str, np.ndarray]:
    """The two sets are drawn independently, which suits fixest's iterations best. Clusters are the first set."""
    rng = np.random.default_rng(0)
    first, second = rng.integers(0, FIRST_SET, ROWS), rng.integers(0, second_set, ROWS)
    x, z, shock = rng.normal(size=(controls, ROWS)), (rng.random(ROWS) < 0.5).astype(float), rng.normal(size=ROWS)
    level = rng.normal(size=FIRST_SET)[first] + rng.normal(size=second_set)[second] + 0.3 * x.sum(axis=0)
    d = (z + 0.2 * level + shock > 0.5).astype(float)
    y = 0.2 * d + level + shock + rng.normal(size=ROWS)
    named = {f"x{position}": values for position, values in enumerate(x)}
    return {"y": y, "d": d, "z": z, "first": first, "second": second, "cluster": first, **named}


def fit(data: dict[str, np.ndarray]) -> tuple[float, float, float]:
    controls = [values for name, values in data.items() if name.startswith("x")]
    design = Design(ROWS, controls=controls, absorb=[data["first"], data["second"]], clusters=data["cluster"])
    first = FirstStage(data["d"], data["z"], design)
    found = first.two_stage(data["y"])
    return found.estimate, found.std_error, first.effective_f


def against_fixest(second_set: int, controls: int) -> Row:
    """R's own start and its reading of the columns are not timed."""
    data = columns(second_set, controls)
    with TemporaryDirectory() as folder:
        path = Path(folder, "columns")
        np.array(list(data.values()), dtype=float).tofile(path)
        command = ["Rscript", str(Path(__file__).with_suffix(".R")), str(path), *data]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as r:

            def fit_in_r() -> tuple[list[float], float]:
                assert r.stdout
                print("fit", file=r.stdin, flush=True)
                *answer, taken = map(float, r.stdout.readline().split())
                return answer, taken

            (found, ours), (expected, theirs) = interleaved(partial(timed, partial(fit, data)), fit_in_r, rounds=ROUNDS)
    np.testing.assert_allclose(found[:2], expected, rtol=1e-6)
    name = f"2SLS, {ROWS:,} rows, {FIRST_SET:,} and {second_set:,} fixed effects, {controls} controls, against fixest"
    return Row(name, ours / theirs, "times its time", at_most=1, detail=f"{ours:.2f} s against {theirs:.2f} s")


def run() -> Iterator[Row]:
    if has_r_package("fixest"):
        yield from (against_fixest(*model) for model in MODELS)
    else:
        print(HOW_TO_GET, file=sys.stderr)


if __name__ == "__main__":
    show(run())
