"""What the reports of the stored data folders withhold.

`withheld_by_release.json` is what this file printed when run with the code of commit 308f458 on the path.
"""

import json
import re
import sqlite3
import tarfile
import tempfile
from contextlib import closing
from pathlib import Path
from unittest.mock import patch

import pyarrow.parquet as pq

from estimators.registry import find_method
from service.outputs import Figure, Outputs, TableInfo
from service.reports import page

FOLDERS = Path(__file__).parents[2] / "compatibility" / "data_folders"
FORMATS = ("format-1", "format-2", "format-3")


def stored_outputs(name, scratch):
    with tarfile.open(FOLDERS / f"{name}.tar.xz") as archive:
        archive.extractall(scratch, filter="data")
    with closing(sqlite3.connect(Path(scratch, "cutline.sqlite"))) as database:
        for document, tables, figures, folder in database.execute(
            "SELECT document, tables, figures, folder FROM results"
        ):
            yield Outputs(
                json.loads(document),
                {key: TableInfo(**info) for key, info in json.loads(tables).items()},
                {key: Figure(**figure) for key, figure in json.loads(figures).items()},
                lambda key, folder=folder: pq.read_table(Path(scratch, "storage", folder, "tables", f"{key}.parquet")),
            )


def records(node):
    children = node.values() if isinstance(node, dict) else node if isinstance(node, list) else ()
    own = node.get("data", {}).get("values", []) if isinstance(node, dict) and "values" not in node else []
    return [json.dumps(record, sort_keys=True) for record in own] + [
        each for child in children for each in records(child)
    ]


def withheld_on_page(outputs):
    """The marked rows of each table, and the positions of each figure's records that are not drawn as stored."""
    drawn = {}
    with patch.object(page, "_picture", lambda figure: drawn.update({figure.title: set(records(figure.spec))})):
        markup = page.render_report(outputs, find_method(outputs.document["method"]), {})
    found = {}
    for name, body in re.findall(
        r'<(?:details id=|div class=(?="headline"))"([^"]+)".*?<tbody>(.*?)</tbody>', markup, re.S
    ):
        rows = re.findall(r"<tr>.*?</tr>", body, re.S)
        found[name] = [k for k, row in enumerate(rows) if re.search(">(•|&lt; 10)<", row)]
    for name, figure in list(outputs.figures.items())[: page.MOST_FIGURES]:
        found[name] = [k for k, each in enumerate(records(figure.spec)) if each not in drawn.get(figure.title, ())]
    # The findings have since left the tables, and taken the place of the estimates at the top of the page.
    moved = ("table-findings", "headline") if "findings" in outputs.tables else ()
    return {name: positions for name, positions in found.items() if positions and name not in moved}


if __name__ == "__main__":
    lines = []
    for name in FORMATS:
        with tempfile.TemporaryDirectory() as scratch:
            for outputs in stored_outputs(name, scratch):
                lines.append(f'"{name} {outputs.document["method"]}": {json.dumps(withheld_on_page(outputs))}')
    print("{\n" + ",\n".join(lines) + "\n}")
