"""A file or a DataFrame as the body of an upload."""

import hashlib
import io
import json
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from cutline.client.errors import InvalidRequest, require_packages

if TYPE_CHECKING:
    import pandas as pd


class Upload:
    """A file or a DataFrame with its read options, such as `sheet` or `missing_values`. It may stand as a dataset."""

    def __init__(self, data: "pd.DataFrame | str | os.PathLike[str]", name: str | None = None, **options: Any) -> None:
        if isinstance(data, str | os.PathLike):
            data = Path(data).expanduser()
        elif not is_frame(data):
            raise InvalidRequest(f"Upload a pandas DataFrame or the path of a file, not a {type(data).__name__}.")
        self.data = data
        name = name or (data.name if isinstance(data, Path) else "dataframe.parquet")
        # A file's name need not be valid Unicode.
        self.query = {"name": name.encode(errors="replace").decode()}
        self.query |= {option: _as_text(value) for option, value in options.items() if value is not None}

    def open(self) -> IO[bytes]:
        if not isinstance(self.data, Path):
            return io.BytesIO(_as_parquet(self.data))
        try:
            file = self.data.open("rb")
        except OSError as error:
            raise InvalidRequest(f"Cannot read {self.data}: {error.strerror}.", {"code": "unreadable_file"}) from error
        if file.seekable():
            return file
        # A pipe can be read only once, and a retry needs it again.
        with file:
            return io.BytesIO(file.read())

    def fingerprint(self, file: IO[bytes]) -> str:
        """The same for the same bytes, name and options."""
        digest = hashlib.sha256(json.dumps(self.query, sort_keys=True).encode())
        while block := file.read(1 << 20):
            digest.update(block)
        return digest.hexdigest()


def is_frame(value: Any) -> bool:
    """Whether a value is a DataFrame. This imports no pandas, since whoever holds one has done so."""
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def _as_text(option: Any) -> str:
    """A list goes as JSON, in which an item may hold a comma."""
    if isinstance(option, Iterable) and not isinstance(option, str):
        return json.dumps([str(item) for item in option])
    return str(option)


def _as_parquet(frame: "pd.DataFrame") -> bytes:
    """A named index becomes a column, and an unnamed one is left behind."""
    require_packages("pyarrow")
    import pyarrow as pa
    from pyarrow import parquet

    if levels := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(levels)
    names = [str(name) for name in frame.columns]
    if repeated := [name for position, name in enumerate(names) if name in names[:position]]:
        raise InvalidRequest(f"The DataFrame has two columns called '{repeated[0]}'. Rename one of them.")
    sink = io.BytesIO()
    parquet.write_table(pa.table([_as_arrow(column) for _, column in frame.items()], names=names), sink)
    return sink.getvalue()


def _as_arrow(column: "pd.Series") -> Any:
    """Mixed values, and types such as the intervals of `pandas.cut`, go as their text."""
    import pyarrow as pa

    try:
        array = pa.array(column, from_pandas=True)
        if pa.types.is_dictionary(array.type):
            array = array.cast(array.type.value_type)
        if not (pa.types.is_nested(array.type) or isinstance(array.type, pa.BaseExtensionType)):
            return array
    except (pa.ArrowException, OverflowError, TypeError):
        pass
    texts = [None if missing else str(value) for value, missing in zip(column, column.isna(), strict=True)]
    return pa.array(texts, pa.string())
