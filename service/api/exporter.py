"""The process that writes a large table for `service.api.large_exports`: `exporter SOURCE TARGET FORMAT NAME`."""

import os
import sys
from pathlib import Path

import pyarrow.parquet as pq

from service.errors import TooLarge
from service.reports.exports import export_table

# Exit statuses. With the first, the target holds the reason.
REFUSED, NO_MEMORY, NO_ROOM = 10, 11, 12


def main(source: str, target: str, format: str, name: str) -> int:
    """Write the Parquet file `source` to `target` in `format`, and return the exit status."""
    os.nice(10)
    try:
        Path(target).write_bytes(export_table(pq.ParquetFile(source).read(use_threads=False), format, name))
    except TooLarge as refusal:
        Path(target).write_text(refusal.detail)
        return REFUSED
    except MemoryError:
        return NO_MEMORY
    except Exception as error:
        # XlsxWriter wraps an OSError in an error of its own.
        if isinstance(error, OSError) or isinstance(error.__context__, OSError):
            return NO_ROOM
        raise
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
