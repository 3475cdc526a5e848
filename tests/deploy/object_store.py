"""SeaweedFS as an S3 server on loopback, and a bucket in it as botocore sees it."""

import contextlib
import json
import shutil
import sys
from pathlib import Path

import botocore.session
import pytest
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError
from s3fs import S3FileSystem

from tests.deploy.processes import OFFLINE, Background, free_port

WEED = shutil.which("weed") or shutil.which("weed", path=Path(sys.prefix, "seaweedfs/bin"))


class Bucket:
    def __init__(self, endpoint):
        addresses = {"AWS_ENDPOINT_URL": endpoint, "AWS_ENDPOINT_URL_S3": endpoint}
        self.environment = OFFLINE | addresses | {"FSSPEC_S3_ENDPOINT_URL": endpoint}
        self._s3 = botocore.session.Session().create_client(
            "s3",
            endpoint_url=endpoint,
            region_name="us-east-1",
            aws_access_key_id="dummy",
            aws_secret_access_key="dummy",
            config=Config(proxies={}, retries={"total_max_attempts": 1}),
        )

    def create(self):
        """Whether the server has let it be made and written to."""
        with contextlib.suppress(BotoCoreError, ClientError):
            self._s3.create_bucket(Bucket="videos")
        with contextlib.suppress(BotoCoreError, ClientError):
            self["probe"] = b"x" * 10_000
            return True
        return False

    def __setitem__(self, key, data):
        self._s3.put_object(Bucket="videos", Key=key, Body=data)

    def __getitem__(self, key):
        return self._s3.get_object(Bucket="videos", Key=key)["Body"].read()

    def content_type(self, key):
        return self._s3.head_object(Bucket="videos", Key=key)["ContentType"]

    def unfinished(self):
        return [each["Key"] for each in self._s3.list_multipart_uploads(Bucket="videos").get("Uploads", ())]

    def begin_upload(self, key):
        self._s3.create_multipart_upload(Bucket="videos", Key=key)

    def under(self, prefix):
        return [
            each["Key"]
            for each in self._s3.list_objects_v2(Bucket="videos", Prefix=prefix).get("Contents", ())
        ]


@contextlib.contextmanager
def running_store(folder):
    if not WEED:
        pytest.skip("SeaweedFS's `weed` is not installed; conda-forge has it as `seaweedfs`")
    keys = [{"accessKey": "dummy", "secretKey": "dummy"}]
    identities = [{"name": "tests", "credentials": keys, "actions": ["Admin"]}]
    (folder / "s3.json").write_text(json.dumps({"identities": identities}))
    ports = {
        f"{part}.port{kind}": free_port()
        for part in ("master", "volume", "filer", "s3")
        for kind in ("", ".grpc")
    }
    options = ports | {
        "ip": "127.0.0.1",
        "ip.bind": "127.0.0.1",
        "dir": folder,
        "s3": "true",
        "s3.config": folder / "s3.json",
        "s3.port.iceberg": 0,
        "s3.localSocket": folder / "s3.sock",
        "filer.localSocket": folder / "filer.sock",
        "master.telemetry": "false",
        "master.volumeSizeLimitMB": 64,
        "volume.max": 32,
    }
    command = [WEED, "server", *(f"-{name}={value}" for name, value in options.items())]
    with pytest.MonkeyPatch.context() as patch:
        for name, value in OFFLINE.items():
            patch.setenv(name, value)
        bucket = Bucket(f"http://127.0.0.1:{ports['s3.port']}")

    def start():
        bucket.server = Background(command, folder / "log", cwd=folder)
        bucket.server.wait_until(bucket.create, "the S3 server")

    bucket.start_server = start
    try:
        start()
        assert {host for host, _ in bucket.server.listening()} == {"127.0.0.1"}
        yield bucket
    finally:
        bucket.server.kill()
        S3FileSystem.clear_instance_cache()  # Or this process would keep the address for the next store.
