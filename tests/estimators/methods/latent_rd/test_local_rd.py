import numpy as np
import pytest

from estimators.methods.latent_rd.local_rd import local_line


@pytest.mark.parametrize("sign", [1, -1])
def test_a_local_line_is_least_squares_with_the_edge_kernel(sign):
    random = np.random.default_rng(0)
    distance, values = random.integers(0, 30, 200).astype(float), random.normal(size=200)
    rise, height = np.polyfit(distance / 20, values, 1, w=np.sqrt((1 - distance / 20).clip(0)))
    assert local_line(sign * distance, 20) @ values == pytest.approx([height, rise])


def test_scores_that_differ_only_by_rounding_have_no_local_line():
    assert np.isnan(local_line(np.repeat([0.3, 0.1 + 0.2, 5], 10), 1)).all()
