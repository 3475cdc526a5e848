"""A real PostgreSQL on loopback, which can be killed, frozen and started again."""

import contextlib
import itertools
import os
import pwd
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import psutil
import psycopg
import pytest
from psycopg.rows import dict_row

from tests.deploy.processes import Background, free_port

PASSWORD = "open-sesame"
_INITDB = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)


class Postgres:
    def __init__(self, folder, durable):
        self._folder, self.port, self._names = folder, free_port(), itertools.count()
        self._durable = durable
        self._as_user = []
        (folder / "password").write_text(PASSWORD)
        if os.geteuid() == 0:  # It refuses to run as root.
            nobody = pwd.getpwnam("nobody")
            os.chown(folder, nobody.pw_uid, nobody.pw_gid)
            self._as_user = [
                "setpriv",
                f"--reuid={nobody.pw_uid}",
                f"--regid={nobody.pw_gid}",
                "--clear-groups",
            ]
        options = [
            "--no-sync",
            "--no-locale",
            "-E",
            "UTF8",
            "-U",
            "tests",
            "-A",
            "password",
            "--pwfile=password",
        ]
        subprocess.run(
            [*self._as_user, _INITDB, *options, "data"], cwd=folder, check=True, capture_output=True
        )
        self.start()

    def start(self):
        """Without `durable` it outlasts its own death, but not the machine's."""
        for lock in self._folder.glob("data/postmaster.pid"):  # Its dead owner may not have been reaped.
            lock.unlink()
        settings = {"listen_addresses": "127.0.0.1", "port": self.port, "unix_socket_directories": ""}
        settings |= {"fsync": "on" if self._durable else "off", "dynamic_shared_memory_type": "mmap"}
        options = [f"--{name}={value}" for name, value in settings.items()]
        command = [*self._as_user, Path(_INITDB).resolve().with_name("postgres"), "-D", "data", *options]
        self._process = Background(command, self._folder / "log", cwd=self._folder)
        self._process.wait_for_line("ready to accept connections")

    def url(self, name):
        return f"postgresql://tests:{PASSWORD}@127.0.0.1:{self.port}/{name}"

    def new_database(self):
        """Its URL."""
        query(self.url("postgres"), f"CREATE DATABASE {(name := f'fleet{next(self._names)}')}")
        return self.url(name)

    def back_up(self, url):
        """Returns a dump of the database, as SQL."""
        dump = [Path(_INITDB).resolve().with_name("pg_dump"), "--no-owner", "--inserts", url]
        return subprocess.run(dump, check=True, capture_output=True).stdout

    def restore(self, url, dump):
        """Puts a new database with the dump's contents in its place, and ends all of its connections."""
        name, own = url.rpartition("/")[2], self.url("postgres")
        load = [
            Path(_INITDB).resolve().with_name("psql"),
            "-Xq1",
            "-vON_ERROR_STOP=1",
            new := self.new_database(),
        ]
        subprocess.run(load, input=dump, check=True, capture_output=True)
        query(own, f"DROP DATABASE {name} WITH (FORCE)")
        query(own, f"ALTER DATABASE {new.rpartition('/')[2]} RENAME TO {name}")

    def signal(self, number):
        """To each of its processes, which leave their parent's group."""
        processes = self._process.children()
        for process in processes:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.send_signal(number)
        return processes

    def kill(self):
        self.signal(signal.SIGSTOP)
        killed = self.signal(signal.SIGKILL)
        self._process.kill()
        psutil.wait_procs(killed, timeout=0.2)


def query(url, statement, *values):
    with psycopg.connect(
        url, autocommit=True, row_factory=dict_row, options="-c search_path=framescale"
    ) as db:
        cursor = db.execute(statement, values or None)
        return cursor.fetchall() if cursor.description else []


@contextlib.contextmanager
def running_postgres(durable=False):
    if not _INITDB:
        pytest.skip("PostgreSQL's `initdb` is not installed; Debian has it in `postgresql`")
    with tempfile.TemporaryDirectory(prefix="framescale-postgres-") as folder:  # Another user must reach it.
        postgres = Postgres(Path(folder), durable)
        try:
            yield postgres
        finally:
            postgres.kill()
