"""`python -m benchmarks [TOPIC…]` runs each topic in a new process, and rewrites its rows in the manual."""

import os
import subprocess
import sys

from benchmarks.measure import HEADER
from benchmarks.pages import replace_rows

TOPICS = (
    "assignment",
    "bootstrap",
    "factors",
    "ingest",
    "latent",
    "lottery",
    "matching",
    "offer_chances",
    "prepare",
    "rd",
    "school_effects",
    "service",
    "two_stage",
    "upload",
    "value_added",
)
# One thread for us and for the peer, as in a worker.
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def main(topics: list[str]) -> None:
    titles, rule = HEADER.splitlines()
    for topic in topics or TOPICS:
        command = [sys.executable, "-m", f"benchmarks.{topic}"]
        printed = subprocess.run(command, env=os.environ | ONE_THREAD, stdout=subprocess.PIPE, text=True, check=True)
        rows = [f"| {topic} {row}" for row in printed.stdout.splitlines() if row.startswith("| ") and row != titles]
        print(*rows, sep="\n", flush=True)
        replace_rows("speed.md", f"| topic {titles}\n|---{rule}", rows)


main(sys.argv[1:])
