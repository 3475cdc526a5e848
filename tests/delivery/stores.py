"""The three kinds of place that a result can go to, each read back without the product."""

import contextlib
import itertools
import os
import shutil
from pathlib import Path

import pytest

from tests.deploy.processes import Background, free_port

NGINX = shutil.which("nginx", path=os.environ.get("PATH", "") + ":/usr/sbin")
_CONFIGURATION = """
daemon off; master_process off; pid nginx.pid; error_log stderr notice; {user}
events {{}}
http {{
    access_log off; client_max_body_size 0;
    client_body_temp_path t; proxy_temp_path t; fastcgi_temp_path t; uwsgi_temp_path t; scgi_temp_path t;
    server {{
        listen 127.0.0.1:{port}; root files;
        dav_methods PUT DELETE; create_full_put_path on;
        location ~ /forbidden {{ limit_except GET {{ deny all; }} }}
    }}
}}
"""


def files_in(folder):
    """What a reader finds, by relative name. A link that leads nowhere is no file."""
    paths = (Path(root, name) for root, _, names in os.walk(folder) for name in names)
    found = {str(path.relative_to(folder)): path for path in paths if path.is_file()}
    return {name: path.read_bytes() for name, path in found.items() if ".framescale-" not in name}


class Folders:
    is_remote, environment = False, {}

    def __init__(self, root, url=None):
        self._root, self._url, self._numbers = root, url, itertools.count()
        self.is_remote = bool(url)

    def new(self):
        """Returns where to write, and a function that reads all that is there."""
        (folder := self._root / str(next(self._numbers))).mkdir()
        return f"{self._url}/{folder.name}" if self._url else str(folder), lambda: files_in(folder)


class Prefixes:
    is_remote = True

    def __init__(self, bucket):
        self._bucket, self.environment, self._numbers = bucket, bucket.environment, itertools.count()

    def new(self):
        prefix, bucket = f"results/{next(self._numbers)}/", self._bucket
        return f"s3://videos/{prefix[:-1]}", lambda: {
            key.removeprefix(prefix): bucket[key] for key in bucket.under(prefix)
        }


@contextlib.contextmanager
def running_nginx(folder):
    """WebDAV that ignores the conditions of a PUT, and refuses to write any path with `/forbidden` in it."""
    if not NGINX:
        pytest.skip("nginx is not installed; Debian has it in `nginx-light`")
    port = free_port()
    (folder / "files").mkdir()
    (folder / "nginx.conf").write_text(
        _CONFIGURATION.format(port=port, user="user root;" * (not os.geteuid()))
    )
    server = Background([NGINX, "-p", folder, "-c", "nginx.conf", "-e", "stderr"], folder / "log")
    try:
        assert server.wait_until(server.listening, "nginx") == {("127.0.0.1", port)}
        yield Folders(folder / "files", f"http://127.0.0.1:{port}")
    finally:
        server.kill()
