"""Building a result's table so that it has its columns and their types even when it has no row."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

_dtype = cache(pd.api.types.pandas_dtype)


def typed_frame(records: Iterable[Mapping[str, Any] | Sequence[Any]], types: Mapping[str, str]) -> pd.DataFrame:
    """A frame with the columns of `types`, which gives each one's pandas type.

    A record is a mapping, in which a column may be absent, or a sequence in the order of the columns.
    """
    rows = [record if isinstance(record, Mapping) else dict(zip(types, record, strict=False)) for record in records]
    columns = {name: _typed([row.get(name) for row in rows], kind) for name, kind in types.items()}
    return pd.DataFrame(columns, copy=False)


def _typed(values: list[Any], kind: str) -> Any:
    """An array, since a Series for each column would take a tenth of a small job's time."""
    dtype: Any = _dtype(kind)
    return np.array(values, dtype=dtype) if isinstance(dtype, np.dtype) else pd.array(values, dtype=dtype)
