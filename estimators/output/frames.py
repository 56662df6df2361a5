"""Building the result's tables."""

from collections.abc import Sequence
from typing import Any

import pandas as pd


def typed_frame(records: Sequence[Sequence[Any]], types: dict[str, str]) -> pd.DataFrame:
    """A table that has its columns and their types even when it has no row."""
    columns = {
        name: pd.Series([record[position] for record in records], dtype=pd.api.types.pandas_dtype(dtype))
        for position, (name, dtype) in enumerate(types.items())
    }
    return pd.DataFrame(columns)
