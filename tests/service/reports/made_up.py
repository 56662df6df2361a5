"""A made-up method and its results, for tests that no real method should have to serve, and a page read back."""

import html
import re

import pandas as pd

from estimators.core.method import Example, Method
from estimators.core.result import Estimate, Result
from estimators.core.sample import SampleStep
from estimators.core.spec import Spec
from estimators.output import charts
from service.outputs import outputs_of
from service.reports.page import Source, render_report

METHOD = Method(
    name="made-up",
    title="A made-up study",
    question="What did the programme do?",
    description="It compares two groups.",
    assumptions=("The groups are alike.",),
    reference="No paper.",
    spec=Spec,
    run=lambda spec, inputs, context: Result(summary=""),
    example=Example({}),
    labels={"effect": "Effect of a seat", "first_stage": "Effect of an offer on attending", "fit": "Share explained"},
    headline=("effect",),
)


def chart(label="maths", draws=()):
    frame = pd.DataFrame({"label": [label], "estimate": [0.2], "low": [0.1], "high": [0.3]})
    return charts.figure(
        f"Effect on {label}", "A point and its interval.", charts.interval_chart(frame, label), draws=draws
    )


def effect(term="effect", estimate=0.25, **others):
    return Estimate.normal(term, estimate, 0.1, 0.95, **{"n": 500, **others})


def report(label=None, file="pupils.csv", overrides=None, **parts):
    result = Result(**{"summary": "Scores rose.", "sample": [SampleStep("rows read", 500)], **parts})
    spec = Spec(label=label) if label else Spec(seed=3)
    outputs = outputs_of(METHOD.name, spec, result, {"ds_1": "ab" * 32})
    return render_report(outputs, METHOD, {"ds_1": Source(file, overrides)})


def text(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", markup)).split())


def section(markup, name):
    return re.search(rf'<section id="{name}">.*?</section>', markup, re.S)[0]


def table(markup, name):
    return rows(re.search(rf'<details id="table-{name}".*?</details>', markup, re.S)[0])


def rows(markup):
    found = [re.findall(r"<td.*?</td>", row, re.S) for row in re.findall(r"<tr.*?</tr>", markup, re.S)]
    return [[text(cell) for cell in row] for row in found if row]
