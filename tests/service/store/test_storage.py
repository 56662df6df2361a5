"""Retention, and what is left when an upload or a process dies half-way."""

import os
import time
from datetime import timedelta

import fsspec
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import sqlalchemy as sa

from estimators.core.state import State
from service import dataset_creation
from service.errors import NotFound, Unavailable
from service.scratch import clear_abandoned, scratch_folder
from service.settings import Settings
from service.store import blob_cleanup, datasets, deletion, results, schema
from service.store.audit import Actor
from service.store.blobs import Blobs
from service.store.datasets import read_frame
from service.store.jobs import NewJob, add_job, cancel_job
from service.store.lookup import IdempotentRequest

ACTOR, ONCE = Actor("north", "key"), IdempotentRequest(None, "")


def add_dataset(store, **columns):
    return dataset_creation.add_table(store, ACTOR, pa.table(columns or {"a": [1]}), "name", ONCE).id


def test_long_ids_with_gaps_reach_a_method_with_every_digit(store):
    dataset = add_dataset(store, id=[2**62 + 1, None], other=[1, 2])
    frame = read_frame(store, dataset, {"ID": "id"})
    assert (list(frame.columns), frame["ID"][0]) == (["ID"], 2**62 + 1)


def test_a_state_comes_back_as_it_was(store):
    table = pd.DataFrame({"school": ["A", None], "seats": pd.array([1, None], "Int64")})
    state = State({"a/b": np.eye(2), "file": np.array([True])}, {"t": table}, {"n": np.int64(3), "x": [0.1, None]})
    results.write_state(store.blobs, "folder", state)
    back = results.read_state(store.blobs, "folder")
    np.testing.assert_equal(back.arrays, state.arrays)
    pd.testing.assert_frame_equal(back.tables["t"], table)
    assert back.values == {"n": 3, "x": [0.1, None]}


def test_retention_deletes_old_datasets_with_their_jobs_once_those_have_ended(store):
    old, recent = add_dataset(store), add_dataset(store)
    job = add_job(store, ACTOR, NewJob("rd", None, {}, {old: {}}), ONCE).id
    with store.database.write() as connection:
        earlier = schema.now() - timedelta(days=31)
        connection.execute(schema.datasets.update().where(schema.datasets.c.id == old).values(created_at=earlier))

    def after_a_sweep():
        deletion.delete_expired(store, timedelta(days=30))
        return {row.id for table in (schema.datasets, schema.jobs) for row in store.database.read(sa.select(table))}

    assert after_a_sweep() == {old, recent, job}
    cancel_job(store.database, ACTOR, job)
    assert after_a_sweep() == {recent}
    with pytest.raises(NotFound):
        read_frame(store, old, {})


def test_retention_spares_a_job_accepted_in_the_middle_of_its_round(store, monkeypatch):
    datasets, accepted = {add_dataset(store), add_dataset(store)}, []

    def submit_on_the_other(folder):
        [other] = datasets - {folder.rpartition("/")[2]}
        accepted.append(add_job(store, ACTOR, NewJob("rd", None, {}, {other: {}}), ONCE).id)

    monkeypatch.setattr(store.blobs, "remove", submit_on_the_other)
    deletion.delete_expired(store, timedelta())
    assert [(job.id, job.status) for job in store.database.read(sa.select(schema.jobs))] == [(*accepted, "queued")]


def condemn(store, folder):
    store.blobs.put(f"{folder}/rows", b"rows")
    with store.database.write() as connection:
        blob_cleanup.schedule(connection, "north", folder)


def test_a_removal_scheduled_while_two_sweepers_race_is_not_forgotten(store, monkeypatch):
    def overtaken(folder):
        monkeypatch.setattr(store.blobs, "remove", remove)
        blob_cleanup.remove_due(store)
        condemn(store, "second")

    remove = store.blobs.remove
    condemn(store, "first")
    monkeypatch.setattr(store.blobs, "remove", overtaken)
    blob_cleanup.remove_due(store)
    blob_cleanup.remove_due(store)
    with pytest.raises(NotFound):
        store.blobs.get("second/rows")


def test_a_folder_that_cannot_go_keeps_no_other_and_is_tried_again(store, monkeypatch):
    def all_but_one(folder, remove=store.blobs.remove):
        if folder == "stuck":
            raise Unavailable("Refused.")
        remove(folder)

    condemn(store, "stuck")
    condemn(store, "other")
    monkeypatch.setattr(store.blobs, "remove", all_but_one)
    for _ in range(2):
        with pytest.raises(Unavailable):
            blob_cleanup.remove_due(store)
    assert [removal.folder for removal in store.database.read(sa.select(schema.removals))] == ["stuck"]


def test_a_folder_goes_whole_though_another_process_removes_part_of_it(tmp_path, monkeypatch):
    def second_to_a_file(path, unlink=os.unlink, **where):
        monkeypatch.undo()
        unlink(path, **where)
        unlink(path, **where)

    blobs = Blobs(Settings(storage_url=str(tmp_path)))
    for name in ("work/draws", "result/table"):
        blobs.put(f"job/{name}", b"rows")
    monkeypatch.setattr(os, "unlink", second_to_a_file)
    blobs.remove("job")
    assert list(tmp_path.iterdir()) == []


def test_a_store_that_silently_keeps_an_object_has_not_removed_it(monkeypatch):
    blobs = Blobs(Settings(storage_url="memory://keeps"))
    blobs.put("job/table", b"rows")
    monkeypatch.setattr(fsspec.get_filesystem_class("memory"), "rm", lambda *_: [])
    with pytest.raises(Unavailable):
        blobs.remove("job")


def test_a_full_disk_is_named_and_leaves_no_dataset(store):
    with (
        pytest.raises(Unavailable, match="storage is full"),
        scratch_folder(store.settings),
        open("/dev/full", "wb", 0) as f,
    ):
        f.write(b"rows")
    assert list((store.settings.data_dir / "scratch").iterdir()) == []


def test_scratch_files_of_a_dead_process_go_and_those_in_use_stay(store):
    with scratch_folder(store.settings) as in_use:
        abandoned = in_use.with_name("abandoned")
        abandoned.mkdir()
        for folder in (in_use, abandoned):
            os.utime(folder, (time.time() - 60,) * 2)
        clear_abandoned(store.settings)
        assert (in_use.exists(), abandoned.exists()) == (True, False)


def test_an_upload_that_stalls_until_its_first_file_is_swept_makes_no_dataset(store, monkeypatch):
    move_in = store.blobs.move_in

    def stalled(path, source):
        if path.endswith("rows.parquet"):
            blob_cleanup.remove_due(store)
        move_in(path, source)

    monkeypatch.setattr(datasets, "ABANDONED_AFTER", timedelta())
    monkeypatch.setattr(store.blobs, "move_in", stalled)
    with pytest.raises(Unavailable, match="took too long"):
        add_dataset(store)
    blob_cleanup.remove_due(store)
    assert store.database.read(sa.select(schema.datasets)) == []
    assert store.blobs._files.find(store.blobs._full("datasets")) == []
