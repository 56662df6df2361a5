"""The sentences that tell what became of the rows."""

from collections.abc import Iterator, Sequence

from estimators.core.phrasing import count_of, percent
from estimators.methods.prepare.account import Account
from estimators.methods.prepare.data import Rows

# Past this many steps that matter, the table `steps` tells the rest.
MOST_TOLD = 12
_RESHAPED = {"widen": "widened", "lengthen": "lengthened", "group": "grouped"}


def summarize(rows_read: int, outcome: Rows, accounts: Sequence[Account]) -> Iterator[str]:
    """The size of the outcome, and then each step that left out, matched, added or reshaped rows."""
    yield (
        f"The prepared data has {_rows(outcome.size)} and {count_of(len(outcome.columns), 'column')}, made in "
        f"{count_of(sum(not each.is_nested for each in accounts), 'step')} from a dataset of {_rows(rows_read)}."
    )
    in_order_taken = sorted(accounts, key=lambda each: [*map(int, each.step.split(".")), float("inf")])
    stacks = {each.step for each in accounts if each.kind == "stack"}
    parts_of_stacks = {step for step in stacks if step.rpartition(".")[0] in stacks}
    told = [sentence for each in in_order_taken if each.step not in parts_of_stacks and (sentence := _told(each))]
    yield from told[:MOST_TOLD]
    if len(told) > MOST_TOLD:
        yield f"The table 'steps' has {len(told) - MOST_TOLD} more that change the rows."
    if not any(each.left_out for each in accounts):
        yield "No step left out a row."


def _rows(count: int) -> str:
    return count_of(count, "row")


def _share(part: int, whole: int, noun: str) -> str:
    """`all of the rows`, or `97.5% of the rows`, which is never rounded to all or none."""
    return f"{'all' if part == whole else percent(min(max(part / whole, 0.001), 0.999))} of {noun}"


def _told(account: Account) -> str | None:
    step, before, after = f"Step {account.step}", account.rows_before, account.rows_after
    if account.matched is not None and account.other_rows and account.other_matched:
        found = _share(account.matched, before, "the rows")
        used = _share(account.other_matched, account.other_rows, "the other dataset's")
        lost = f" It left out {_rows(account.left_out)} without a match." if account.left_out else ""
        return f"{step} found a match for {found}, and used {used}.{lost}"
    if account.left_out:
        why = "by its filter" if account.kind == "filter" else "as repeats"
        return f"{step} left out {_rows(account.left_out)} {why}, and kept {_rows(after)}."
    if account.kind == "stack":
        return f"{step} added {_rows(after - before)}."
    return (
        f"{step} {_RESHAPED[account.kind]} {_rows(before)} into {_rows(after)}." if account.kind in _RESHAPED else None
    )
