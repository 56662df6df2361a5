"""Results that were stored before they declared anything."""

import json
from pathlib import Path

import pytest

from tests.service.reports.stored_pages import FORMATS, stored_outputs, withheld_on_page

RELEASE = json.loads(Path(__file__).with_name("withheld_by_release.json").read_text())


@pytest.mark.parametrize("name", FORMATS)
def test_the_report_of_a_stored_result_withholds_all_that_the_release_did(name, tmp_path):
    assert RELEASE[f"{name} reform"]
    for outputs in stored_outputs(name, tmp_path):
        now = withheld_on_page(outputs)
        for place, positions in RELEASE[f"{name} {outputs.document['method']}"].items():
            assert set(positions) <= set(now[place]), place
