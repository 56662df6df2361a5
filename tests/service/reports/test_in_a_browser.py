"""Every method's report, as Chromium shows and prints it."""

import json
import os
import re
import shutil
from functools import cache

import pytest
from playwright.sync_api import sync_playwright

from estimators.core.phrasing import without_row_numbers
from estimators.registry import all_methods, find_method
from service.outputs import outputs_of
from service.reports.page import render_report
from tests.examples import example_result
from tests.service.reports.made_up import chart, effect, report

PHONE, DESK = 360, 1200
# A4 less the page's margins, in CSS pixels.
PAPER = 672
HIDDEN_SIDEWAYS = "[...document.querySelectorAll(selector)].filter(box => box.scrollWidth > box.clientWidth + 1)"

every_method = pytest.mark.parametrize("name", [method.name for method in all_methods()])


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium")
    if chromium is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture(scope="module")
def tab(browser):
    return browser.new_page()


@cache
def report_of(name):
    result = example_result(name)
    return render_report(outputs_of(name, result.origin.spec, result, {}), find_method(name), {})


def show(tab, markup, width, media="screen"):
    tab.emulate_media(media=media)
    tab.set_viewport_size({"width": width, "height": 800})
    tab.set_content(markup)


def overflowing(tab, selector):
    return tab.evaluate(f"selector => {HIDDEN_SIDEWAYS}.map(box => box.ariaLabel || box.tagName)", selector)


@every_method
def test_the_report_opens_on_the_finding_with_every_figure_and_asks_for_nothing(tab, name):
    result, problems = example_result(name), []
    tab.on("request", lambda request: request.url.startswith("data:") or problems.append(request.url))
    tab.on("console", lambda message: problems.append(message.text))
    show(tab, report_of(name), DESK)
    assert problems == []
    assert tab.locator(".summary").inner_text() == " ".join(result.summary.split())
    assert tab.locator(".summary").bounding_box()["y"] < 400
    assert tab.evaluate("[...document.images].map(image => image.naturalWidth > 100)") == [True] * len(result.figures)
    assert tab.evaluate("[...document.links].every(link => document.getElementById(link.hash.slice(1)))")
    assert tab.locator("script").count() == 0
    assert overflowing(tab, "html, .scroll") == []
    text = tab.locator("body").text_content()
    assert all(without_row_numbers(warning.message) in text for warning in result.warnings)
    assert not re.search(r"\b(nan|NaN|NaT|inf|undefined)\b|<NA>", text)
    assert json.loads(tab.locator("pre").text_content()) == result.origin.spec.model_dump(
        mode="json", by_alias=True, exclude_unset=True
    )


@every_method
def test_on_a_phone_neither_the_page_nor_the_finding_scrolls_sideways(tab, name):
    show(tab, report_of(name).replace("<details", "<details open"), PHONE)
    assert overflowing(tab, "html, #finding .scroll") == []


@every_method
def test_on_paper_every_whole_table_is_unfolded_and_fits(tab, name):
    show(tab, report_of(name), PAPER, "print")
    assert tab.evaluate(
        "[...document.querySelectorAll('table:not(.excerpt table)')].every(table => table.checkVisibility())"
    )
    assert overflowing(tab, "html, .scroll") == []


def test_a_users_text_is_shown_as_typed_and_a_long_word_breaks_no_layout(tab):
    odd = "<script>document.title='ran'</script><img src=x>" + "w" * 120
    markup = report(label=odd, file=odd, summary=odd, estimates=[effect(variable=odd)], figures={"f": chart(odd)})
    show(tab, markup, PHONE)
    assert tab.title() == tab.locator("h1").text_content() == odd
    assert tab.evaluate("[...document.images].map(image => image.naturalWidth > 100)") == [True]
    assert overflowing(tab, "html") == []
