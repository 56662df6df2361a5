"""What a method keeps between the steps of a job, or for a later job. Plain data, so nothing is ever pickled."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class State:
    """Numeric or boolean arrays, tables that Parquet can hold, and JSON values (tuples come back as lists).

    Users keep finished jobs, so later versions must go on reading whatever a result's state holds.
    """

    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    values: dict[str, Any] = field(default_factory=dict)
