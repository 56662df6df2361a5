"""`factors` against lavaan, on the model that both can fit: error variances that do not change with ability.

Both sides start from a table in memory, and give estimates, robust standard errors and each person's scores.
"""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import estimators
from benchmarks.measure import Row, has_r_package, interleaved, show, timed
from estimators.core.arrays import Floats
from estimators.core.result import Result
from estimators.engines.factor_model import simulate

SIZES = 5_179, 100_000
ROUNDS = 7
# Our sandwich has the observed information. lavaan is quicker with the expected, which differs by sampling error.
ERROR_TOLERANCES = {"observed": 1e-4, "expected": 0.05}
# lavaan's options conditional.x and information.
SETTINGS = list(product(("FALSE", "TRUE"), ERROR_TOLERANCES))
HOW_TO_GET = (
    "The comparison with lavaan is skipped, since no Rscript on the PATH has it. To get both, run "
    "`micromamba create -p DIR -c conda-forge r-base r-lavaan`, and add DIR/bin to the PATH."
)


def pupils(size: int) -> pd.DataFrame:
    """Six measures of two abilities, with two covariates, of which one has four categories."""
    return simulate.pupils(size, np.random.default_rng(0), slopes=np.zeros(len(simulate.MEASURES))).table


def fit(people: pd.DataFrame) -> Result:
    covariates = {"covariates": ["low_income", "tier"], "categorical": ["tier"]}
    return estimators.run("factors", dataset=people, factors=simulate.FACTORS, heteroskedastic=False, **covariates)


def against_lavaan(size: int) -> Row:
    """lavaan runs with each of `SETTINGS`, and the fastest counts. R's own start is not timed."""
    people = pupils(size)
    with TemporaryDirectory() as name:
        folder = Path(name)
        pd.get_dummies(people, columns=["tier"], dtype=int).to_csv(folder / "people.csv", index=False)
        command = ["Rscript", str(Path(__file__).with_suffix(".R")), str(folder / "people.csv"), name]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as r:

            def fit_in_r(setting: tuple[str, str]) -> tuple[tuple[pd.DataFrame, Floats], float]:
                assert r.stdout
                print(*setting, file=r.stdin, flush=True)
                taken = float(r.stdout.readline())
                return (pd.read_csv(folder / "estimates.csv"), np.fromfile(folder / "scores")), taken

            peers = [partial(fit_in_r, setting) for setting in SETTINGS]
            (result, ours), *runs = interleaved(partial(timed, partial(fit, people)), *peers, rounds=ROUNDS)
    least = dict.fromkeys(ERROR_TOLERANCES, np.inf)
    for (_, information), (answer, taken) in zip(SETTINGS, runs, strict=True):
        require_same_answer(result, *answer, ERROR_TOLERANCES[information])
        least[information] = min(least[information], taken)
    detail = (
        f"{ours:.3f} s against {least['expected']:.3f} s with the expected information, and {least['observed']:.3f} s "
        "with the observed, which gives the same errors"
    )
    ratio = min(least.values()) / ours
    return Row(f"factors, {size:,} rows, against lavaan", ratio, "times faster", at_least=2, detail=detail)


def require_same_answer(result: Result, estimates: pd.DataFrame, scores: Floats, error_tolerance: float) -> None:
    """Compare the loadings, the errors' deviations, their standard errors and everyone's scores with lavaan's."""
    ours = result.table("estimates").set_index(["term", "variable"])[["estimate", "std_error"]]
    loadings = estimates.query("op == '=~' and se > 0").set_index("rhs")
    variances = estimates.query("op == '~~' and lhs == rhs").set_index("rhs").loc[simulate.MEASURES]
    sds = variances.assign(est=np.sqrt(variances["est"]), se=variances["se"] / (2 * np.sqrt(variances["est"])))
    theirs = pd.concat({"loading": loadings, "error_sd": sds})
    values, errors = ours.loc[theirs.index].to_numpy(float).T
    abilities = result.table("abilities")[[f"{factor}_mean" for factor in simulate.FACTORS]].to_numpy()
    # The two put the origin of an ability in different places.
    shifts = abilities.T - scores.reshape(len(simulate.FACTORS), -1)
    np.testing.assert_allclose(np.ptp(shifts, axis=1), 0, atol=1e-4)
    np.testing.assert_allclose(values, theirs["est"], atol=1e-5)
    np.testing.assert_allclose(errors, theirs["se"], rtol=error_tolerance)


def run() -> Iterator[Row]:
    if has_r_package("lavaan"):
        yield from map(against_lavaan, SIZES)
    else:
        print(HOW_TO_GET, file=sys.stderr)


if __name__ == "__main__":
    show(run())
