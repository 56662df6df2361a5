"""Runs the steps in order, those of other datasets included, and keeps the account of each."""

from collections.abc import Callable, Sequence
from typing import Any

from estimators.core.errors import DataError
from estimators.core.method import Context, Inputs
from estimators.core.result import Notice
from estimators.methods.prepare import deriving, merging, narrowing, reshaping
from estimators.methods.prepare.account import Account, Work
from estimators.methods.prepare.data import Rows, rows_of
from estimators.methods.prepare.descriptions import describe
from estimators.methods.prepare.spec import Step

STEPS: dict[str, Callable[[Rows, Any, Work], Rows]] = {
    "filter": narrowing.filter_rows,
    "deduplicate": narrowing.deduplicate,
    "join": merging.join,
    "stack": merging.stack,
    "widen": reshaping.widen,
    "lengthen": reshaping.lengthen,
    "group": reshaping.group,
    "flag": deriving.flag,
    "recode": deriving.recode,
    "standardize": deriving.standardize,
    "combine": deriving.combine,
    "age": deriving.age,
    "fill": deriving.fill,
    "locate": deriving.locate,
    "rename": deriving.rename,
    "select": deriving.select,
}
LEAVE_ROWS_OUT = ("filter", "deduplicate", "join")


class Chain:
    """Gathers the accounts and the warnings of a request's steps. A step stands before those nested in it."""

    def __init__(self, inputs: Inputs) -> None:
        self.inputs = inputs
        self.accounts: list[Account] = []
        self.warnings: list[Notice] = []

    def run(self, dataset: str, steps: Sequence[Step], context: Context, path: str = "", number: str = "") -> Rows:
        """Take these steps on a dataset. `path` and `number` go before each one's field and number."""
        frame = self.inputs[dataset]
        if not len(frame):
            raise DataError.at(f"{path}dataset", f"The dataset '{dataset}' has no rows.", code="no_rows")
        table = rows_of(frame, dataset)
        for position, step in enumerate(steps):
            own = context.part(position / len(steps), (position + 1) / len(steps))
            table = self._take(table, step, own, f"{path}steps.{position}", f"{number}{position + 1}")
        return table

    def _take(self, table: Rows, step: Step, context: Context, path: str, number: str) -> Rows:
        kind, part = step.chosen
        context.progress(0, f"step {number}, {kind}")
        dataset = step.sources[0].dataset if len(step.sources) == 1 else table.dataset
        account = Account(step=number, kind=kind, dataset=dataset, description=describe(step), rows_before=table.size)
        self.accounts.append(account)
        others = self._bring_in(step, account, context.part(0, 0.8), f"{path}.{kind}.")
        work = Work(account, f"{path}.{kind}", self.inputs, context.part(0.8 * bool(others), 1), self.warnings, others)
        with work.reading(table):
            table = STEPS[kind](table, part, work)
        account.rows_after = table.size
        account.left_out = account.rows_before - table.size if kind in LEAVE_ROWS_OUT else 0
        return table

    def _bring_in(self, step: Step, account: Account, context: Context, path: str) -> list[Rows]:
        """The other datasets after their own steps. Each of several has a number and an account of its own."""
        tables, count, size = [], len(step.sources), account.rows_before
        for position, source in enumerate(step.sources):
            number = f"{account.step}.{position + 1}" if count > 1 else account.step
            words = "Add the rows of one of those datasets."
            own = Account(step=number, kind="stack", dataset=source.dataset, description=words, rows_before=size)
            if count > 1:
                self.accounts.append(own)
            within = f"{path}datasets.{position}." if step.stack else path
            share = context.part(position / count, (position + 1) / count)
            tables.append(self.run(source.dataset, source.steps, share, within, f"{number}."))
            own.rows_after = size = size + tables[-1].size
        return tables
