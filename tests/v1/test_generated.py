import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def generated(folder):
    return {path.name: path.read_text() for path in (folder / "framescale/v1").glob("*_pb2*.py*")}


def test_the_generated_modules_match_the_proto_files(tmp_path):
    subprocess.run([sys.executable, ROOT / "scripts/generate_proto.py", tmp_path], check=True)
    fresh = generated(tmp_path)
    assert "service_pb2_grpc.pyi" in fresh
    assert generated(ROOT / "proto") == fresh, "run python scripts/generate_proto.py"


def test_the_proto_files_pass_buf_lint():
    buf = shutil.which("buf") or shutil.which("buf", path=ROOT / "examples/node/node_modules/.bin")
    if not buf:
        pytest.skip("buf is not installed; run npm install in examples/node")
    lint = subprocess.run([buf, "lint"], cwd=ROOT / "proto", capture_output=True, text=True)
    assert (lint.returncode, lint.stdout + lint.stderr) == (0, "")
