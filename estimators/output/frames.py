"""Building a result's table so that it has its columns and their types even when it has no row."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd


def typed_frame(records: Iterable[Mapping[str, Any] | Sequence[Any]], types: Mapping[str, str]) -> pd.DataFrame:
    """A frame with the columns of `types`, which gives each one's pandas type.

    A record is a mapping, in which a column may be absent, or a sequence in the order of the columns.
    """
    rows = [record if isinstance(record, Mapping) else dict(zip(types, record, strict=False)) for record in records]
    return pd.DataFrame({name: pd.Series([row.get(name) for row in rows], dtype=kind) for name, kind in types.items()})
