import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

from estimators.core.errors import EstimationError
from estimators.stats.local.bandwidths import KERNEL_CONSTANTS, ik_bandwidth
from estimators.stats.local.kernels import KERNEL_SHAPES
from tests.public_data import public_file


@pytest.mark.parametrize(("kernel", "expected"), [("triangular", 29.38726), ("uniform", 23.09848)])
def test_the_bandwidth_for_house_elections_is_the_published_one(kernel, expected):
    house = pd.read_csv(public_file("lee-house.csv"))
    found = ik_bandwidth(house["margin"].to_numpy(), house["voteshare"].to_numpy(), kernel)
    assert found == pytest.approx(expected, abs=5e-5)


@pytest.mark.parametrize("kernel", KERNEL_CONSTANTS)
def test_each_constant_follows_from_its_kernels_moments(kernel):
    a, b = KERNEL_SHAPES[kernel]
    v = [quad(lambda u, j=j: u**j * (1 - a * u - b * u**2), 0, 1)[0] for j in range(4)]
    p = [quad(lambda u, j=j: u**j * (1 - a * u - b * u**2) ** 2, 0, 1)[0] for j in range(3)]
    ratio = (v[2] ** 2 * p[0] - 2 * v[1] * v[2] * p[1] + v[1] ** 2 * p[2]) / (v[2] ** 2 - v[1] * v[3]) ** 2
    assert KERNEL_CONSTANTS[kernel] == pytest.approx(ratio**0.2, abs=5e-6)


def test_two_scores_on_a_side_are_too_few():
    score = np.repeat([-2.0, -1, 0, 1, 2], 20)
    with pytest.raises(EstimationError, match="distinct scores"):
        ik_bandwidth(score, np.arange(100.0))


@pytest.mark.parametrize("unit", [1e308, 1e-300])
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_scores_beyond_arithmetic_are_refused_with_a_code(unit):
    x, y = np.random.default_rng(0).uniform(-1, 1, (2, 200))
    with pytest.raises(EstimationError, match="code for missing"):
        ik_bandwidth(x * unit, y)
