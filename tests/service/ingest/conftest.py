from dataclasses import dataclass

import pyarrow.parquet as pq
import pytest

from service.errors import TooLarge, UnreadableFile
from service.ingest.isolation import child, parent
from service.ingest.options import ReadLimits, ReadOptions
from service.ingest.pipeline import ingest


@dataclass
class Read:
    values: dict
    columns: dict
    notes: str

    @property
    def types(self):
        return {name: column.type for name, column in self.columns.items()}


@pytest.fixture
def read(tmp_path):
    """Ingests text, bytes or a file, and checks what must hold of every outcome."""

    def read(content, limits=None, **options):
        source, target = tmp_path / "upload", tmp_path / "out" / "table"
        if not isinstance(content, str | bytes):
            content = content.read_bytes()
        source.write_bytes(content.encode() if isinstance(content, str) else content)
        target.parent.mkdir(exist_ok=True)
        try:
            ingested = ingest(source, target, ReadOptions(**options), limits or ReadLimits())
            table = pq.read_table(target)
            target.unlink()
        finally:
            assert not list(target.parent.iterdir())
        assert table.num_rows == ingested.rows
        assert not table.schema.metadata
        assert set(map(str, table.schema.types)) <= {
            "int64",
            "double",
            "bool",
            "string",
            "date32[day]",
            "timestamp[us]",
        }
        assert [(c.name, c.missing) for c in ingested.columns] == [(n, table[n].null_count) for n in table.schema.names]
        return Read(table.to_pydict(), {c.name: c for c in ingested.columns}, "\n".join(ingested.notes))

    return read


@pytest.fixture
def refused(read):
    def refused(content, limits=None, **options):
        with pytest.raises((UnreadableFile, TooLarge)) as caught:
            read(content, limits, **options)
        return caught.value

    return refused


@pytest.fixture
def in_process(monkeypatch):
    """Runs the isolated readers here, for sound files, where starting a process would be most of the test's time."""
    monkeypatch.setattr(child, "_confine", lambda memory, seconds: None)
    monkeypatch.setattr(parent, "_ask", child.answer)
