"""`prepare`: the file for an analysis, made from the files that an office has, with an account of every row."""

from estimators.core.method import Context, Example, Inputs, Method
from estimators.core.result import Result
from estimators.methods.prepare.chain import Chain
from estimators.methods.prepare.simulate import simulate_exports
from estimators.methods.prepare.spec import PrepareSpec
from estimators.methods.prepare.summary import summarize
from estimators.methods.prepare.tables import make_tables, sample_steps
from estimators.methods.prepare.warnings import WARNINGS
from estimators.output.conclusion import conclude


def run(spec: PrepareSpec, inputs: Inputs, context: Context) -> Result:
    """Take the steps in order, and tell what became of the rows."""
    chain, rows_read = Chain(inputs), len(inputs[spec.dataset])
    outcome = chain.run(spec.dataset, spec.steps, context)
    return conclude(
        summarize(rows_read, outcome, chain.accounts),
        diagnostics={"prepared_rows": outcome.size, "prepared_columns": len(outcome.columns)},
        sample=sample_steps(rows_read, chain.accounts),
        warnings=chain.warnings,
        tables=make_tables(outcome, chain.accounts),
    )


METHOD = Method(
    name="prepare",
    title="Prepared data",
    question="What file for an analysis do these exports make, and what became of every row?",
    description=(
        "Steps filter, join, reshape and recode the uploaded files into one table, which any other method can read. "
        "Each step accounts for its rows, and a join for its matches on both sides."
    ),
    assumptions=(
        "An id means the same person in every file.",
        "Rows that a step leaves out, or that find no match, may differ from the rest. A later analysis speaks only "
        "of those that remain.",
    ),
    reference="Wickham, Tidy Data, Journal of Statistical Software 59(10), 2014.",
    spec=PrepareSpec,
    run=run,
    warnings=WARNINGS,
    takes_categories=True,
    example=Example(
        request={
            "dataset": "roster",
            "steps": [
                {"filter": {"column": "status", "is": ["Enrolled"]}},
                {"flag": {"to": "low_income", "when": {"column": "lunch", "is": ["Free", "Reduced"]}}},
                {"age": {"column": "born", "on": "2023-09-01", "to": "age"}},
                {
                    "join": {
                        "dataset": "scores",
                        "on": ["student"],
                        "steps": [
                            {"deduplicate": {"by": ["student", "subject", "grade"], "keep": {"highest": "score"}}},
                            {"standardize": {"column": "score", "within": ["subject", "grade"]}},
                            {"widen": {"id": ["student"], "names": ["subject", "grade"], "values": "score"}},
                        ],
                    }
                },
                {"combine": {"to": "gain", "sum": {"Math_6": 1, "Math_5": -1}}},
            ],
        },
        tables=simulate_exports,
        truth="Of 600 students, 570 are enrolled and 546 of those sat the tests, whose scores follow 'ability'.",
    ),
    labels={"prepared_rows": "Rows in the prepared data", "prepared_columns": "Columns in the prepared data"},
)
