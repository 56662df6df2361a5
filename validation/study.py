"""Run the study, or the part of it that is named, and print its rows. Finished designs enter the manual."""

import argparse
import math
import os
import pkgutil
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path

from benchmarks.pages import replace_rows
from validation import designs, table
from validation.sampling import samples_of

FAMILIES = [module.name for module in pkgutil.iter_modules(designs.__path__) if not module.name.startswith("_")]


def study(options: argparse.Namespace, deadline: float, place: tuple[str, int]) -> tuple[list[str], bool]:
    design = import_module(f"validation.designs.{place[0]}").DESIGNS[place[1]]
    samples = samples_of(design, options.runs, options.samples, deadline)
    return list(table.rows(design, samples)), len(samples) == design.samples


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument("families", nargs="*", help=f"any of {', '.join(FAMILIES)}; by default all")
    parser.add_argument("--design", default="", help="only designs whose name holds this text")
    parser.add_argument("--samples", type=int, help="stop each design at this many samples")
    parser.add_argument("--seconds", type=float, default=math.inf, help="stop after this long; run again to resume")
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    parser.add_argument("--runs", type=Path, default=Path(__file__).with_name("runs"), help="where samples are kept")
    parser.add_argument("--print-only", action="store_true", help="leave the manual as it is")
    options = parser.parse_args()
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    places = [
        (family, position)
        for family in options.families or FAMILIES
        for position, design in enumerate(getattr(import_module(f"validation.designs.{family}"), "DESIGNS", ()))
        if options.design in design.name
    ]
    every_row, whole = [], not options.design and not options.print_only
    print(table.HEADER)
    with ProcessPoolExecutor(options.processes, mp_context=get_context("spawn")) as pool:
        for rows, complete in pool.map(partial(study, options, time.time() + options.seconds), places):
            print(*rows, sep="\n", flush=True)
            every_row, whole = every_row + rows, whole and complete
            if complete and not options.print_only:
                replace_rows("validation.md", table.HEADER, rows, key_cells=2)
    if whole:
        # This also clears the rows of designs that no longer exist.
        replace_rows("validation.md", table.HEADER, every_row)
