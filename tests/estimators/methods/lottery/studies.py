"""Running the method on frames that use the simulator's column names."""

import pandas as pd

import estimators
from estimators.methods.lottery.simulate import TABLE_5_SHARES
from tests.summaries import check_summary

WAIT_LIST = TABLE_5_SHARES | {"stay_attend": 0.5, "always": 0.13}
CELLS = {
    "won_attended": (1, 1, 1),
    "won_declined": (1, 0, 1),
    "won_left": (1, 0, 0),
    "lost_attended": (0, 1, 1),
    "lost_stayed": (0, 0, 1),
    "lost_left": (0, 0, 0),
}


def run(applicants, **request):
    columns = {"won": "won", "stayed": "stayed", "attended": "attended"}
    result = estimators.run("lottery", dataset=applicants, **columns | request)
    check_summary(result)
    return result


def from_cells(**cells):
    """Each cell is given as a count, or as its applicants' scores."""
    rows = [
        (*CELLS[name], score)
        for name, members in cells.items()
        for score in ([None] * members if isinstance(members, int) else members)
    ]
    return pd.DataFrame(rows, columns=["won", "attended", "stayed", "score"], dtype=float)


def inverse_chance(applicants):
    rate = applicants.groupby("lottery")["won"].transform("mean")
    return 1 / rate.where(applicants["won"] == 1, 1 - rate)


def warnings_of(result):
    return {notice.code: notice.message for notice in result.warnings}


def severities(result):
    return {notice.code: notice.severity for notice in result.warnings}
