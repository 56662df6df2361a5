"""Each method's own example, run in this process and once only."""

from functools import cache

import estimators
from estimators.warm_up import example_on_frames


def example_request(name):
    return example_on_frames(name, example_result)


@cache
def example_result(name):
    return estimators.run(name, **example_request(name))
