"""The warning for a `cluster` that may be a student in several lotteries, which clustering does not cure."""

from collections.abc import Iterable, Iterator

import numpy as np

from estimators.core.arrays import Bools, Ints
from estimators.core.result import Notice
from estimators.methods.lottery.data import LARGE_SHARE, Applicants
from estimators.output.warnings import caution, note, serious

CODE = "cluster_across_lotteries"
# The clusters are taken for persons if this share of them agree in everything, which allows for slips in the file.
NEARLY_ALL = 0.9


def repeated_clusters(column: str, applicants: Applicants, measured: Iterable[np.ndarray]) -> Iterator[Notice]:
    """`measured` holds the outcomes and covariates. A student's rows agree in them and in staying, a family's mostly
    in staying alone, and a sending school's in neither."""
    assert applicants.cluster is not None
    rows = np.flatnonzero(applicants.usable)
    cluster = applicants.cluster[rows]
    recurs = _varies(cluster, applicants.lottery[rows])
    if not (count := int(recurs.sum())):
        return
    sizes = np.bincount(cluster)
    found = f"Of the {np.count_nonzero(sizes):,} values of '{column}', {count:,} stand in more than one lottery."
    together = recurs & ~_varies(cluster, applicants.stayed[rows])
    cure = (
        "Clustering mends the standard errors only: one who loses here and wins there still counts as a loser, which "
        f"biases the estimates and the count of students retained. If '{column}' names a student, give it as 'student'."
    )
    if together.sum() < count / 2:
        message = (
            f"{found} Their rows differ in who stayed, so it seems to name schools or areas, which is as it should be."
        )
        yield note(CODE, f"{message} If a student can have several rows, give 'student' too.")
        return
    alike = together
    for values in measured:
        if alike.sum() >= NEARLY_ALL * count:
            known = ~np.isnan(values[rows])
            alike = alike & ~_varies(cluster[known], values[rows][known], len(sizes))
    if alike.sum() >= NEARLY_ALL * count and sizes[alike].sum() > LARGE_SHARE * len(rows):
        message = (
            f"{found} Their rows agree in staying, and in any outcome or covariate, as one student's would. {cure}"
        )
        family = "If it names a family that stays or leaves as one, give it as 'student' to study retention alone."
        doubt = "some students seem to be in several lotteries, and are counted once in each"
        yield serious(CODE, f"{message} {family}", doubt=doubt)
    else:
        family = (
            "If it names a family, the estimates assume that one child's result does not keep another from leaving."
        )
        yield caution(CODE, f"{found} {cure} {family}")


def _varies(cluster: Ints, values: np.ndarray, clusters: int | None = None) -> Bools:
    """For each cluster, whether its rows hold more than one value."""
    example = np.empty(clusters or cluster.max() + 1, dtype=values.dtype)
    example[cluster] = values
    varies = np.zeros(len(example), dtype=bool)
    varies[cluster[example[cluster] != values]] = True
    return varies
