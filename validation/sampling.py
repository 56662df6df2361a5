"""Drawing a design's samples, each from its own seed, into a file from which a stopped run resumes."""

import hashlib
import json
import math
import time
from pathlib import Path
from typing import Any

import numpy as np

from estimators.core.errors import CutlineError
from estimators.core.result import jsonable
from estimators.output.charts import figure_name
from validation.design import Design

# The observations of one sample, or None if the method refused it.
Drawn = list[dict[str, Any]] | None

RECHECKED = 3


def draw(design: Design, number: int) -> Drawn:
    """The seed follows from the design's name and the sample's number, so nobody picks it."""
    name = int.from_bytes(hashlib.sha256(f"{design.method} {design.name}".encode()).digest()[:8])
    try:
        observations: Drawn = jsonable(list(design.draw(np.random.default_rng([name, number]))))
    except CutlineError:
        return None
    return observations


def samples_of(design: Design, folder: Path, most: int | None = None, deadline: float = math.inf) -> list[Drawn]:
    """Stored samples are kept only if the first few still come out the same, so a changed method starts afresh."""
    path, wanted = (
        folder / f"{figure_name(design.method, design.name)}.jsonl",
        min(design.samples, most or design.samples),
    )
    # A last line with no end was cut off by a kill.
    stored = [json.loads(line) for line in path.read_text().split("\n")[:-1]] if path.exists() else []
    if not all(_same(kept, draw(design, number)) for number, kept in enumerate(stored[:RECHECKED])):
        stored = []
    folder.mkdir(parents=True, exist_ok=True)
    with path.open("w", buffering=1) as file:
        file.write("".join(json.dumps(sample) + "\n" for sample in stored))
        while len(stored) < wanted and time.time() < deadline:
            stored.append(draw(design, len(stored)))
            file.write(json.dumps(stored[-1]) + "\n")
    return stored[:wanted]


def _same(kept: Any, fresh: Any) -> bool:
    if isinstance(kept, list) and isinstance(fresh, list):
        return len(kept) == len(fresh) and all(map(_same, kept, fresh))
    if isinstance(kept, dict) and isinstance(fresh, dict):
        return _same(sorted(kept.items()), sorted(fresh.items()))
    if isinstance(kept, tuple):
        return _same(list(kept), list(fresh))
    if isinstance(kept, float) and isinstance(fresh, float):
        return math.isclose(kept, fresh, rel_tol=1e-6, abs_tol=1e-9)
    return bool(kept == fresh)
