"""What release 0.1.0 stored opens whole.

`jobs-schema-3` and `fleet-version-1` were left by processes of commit 2e227f1. Each has a job in every state,
and one that was killed with a piece finished. `rows.sql` is the fleet's data as pg_dump wrote it.
"""

import contextlib
import shutil
from pathlib import Path

import pytest

from framescale.client import BadInput, Cancelled, Client
from framescale.server.fleet import schema
from framescale.server.fleet.database import Database
from tests.fleet.machines import Fleet
from tests.fleet.videos import LONG, SHORT, grays, grays_in
from tests.server.running import running_server

HERE = Path(__file__).parent


def check_jobs(address, folder):
    with Client(address) as client:
        jobs = {each.labels["was"]: client.job(each.id) for each in client.list_jobs()}
        for name, values, options in (
            ("finished", grays(1, 30), SHORT),
            ("half-done", grays(3, 330), LONG),
            ("queued", grays(4, 30), SHORT),
        ):
            path = jobs[name].fetch(folder / f"{name}.mp4", wait=True).output.path
            assert grays_in(path.read_bytes(), options) == values, name
        parts = jobs["finished-hls"].fetch(folder / "a.m3u8").output.parts
        files = {name: (folder / name).read_bytes() for name in ("a.m3u8", *filter(None, parts))}
        assert grays_in(files, SHORT) == grays(2, 30)
        with pytest.raises(BadInput, match="not a video"):
            jobs["failed"].wait()
        with pytest.raises(Cancelled):
            jobs["cancelled"].wait()
        assert len(jobs) == 6 and jobs["finished"].status().attempts == 1


def test_a_data_folder_opens_with_all_its_jobs(tmp_path):
    shutil.copytree(HERE / "jobs-schema-3", tmp_path / "data")
    with running_server(tmp_path, workers=1) as server:
        check_jobs(server.address, tmp_path)


def test_a_fleet_opens_with_all_its_jobs(postgres, tmp_path, monkeypatch):
    shared = {"database": postgres.new_database(), "storage": tmp_path / "storage"}
    shutil.copytree(HERE / "fleet-version-1/storage", shared["storage"])
    monkeypatch.setattr(schema, "VERSION", 1)
    with contextlib.closing(Database(shared["database"]).connect()) as connection:
        schema.set_up(connection)
        connection.execute("DELETE FROM fleet; SET session_replication_role = replica")  # No triggers run.
        connection.execute((HERE / "fleet-version-1/rows.sql").read_bytes())
    with Fleet(tmp_path, shared) as fleet:
        server, _ = fleet.server(), fleet.worker()
        check_jobs(server.address, tmp_path)
        assert fleet.query("SELECT version FROM fleet") == [{"version": 2}]
