"""Generate the typed Python modules from the .proto files: `python scripts/generate_proto.py [FOLDER]`."""

import sys
import sysconfig
from importlib.resources import files
from pathlib import Path

from grpc_tools import protoc

ROOT = Path(__file__).resolve().parent.parent / "proto"
SERVICE = "framescale/v1/service.proto"


def generate(folder: Path) -> None:
    """Write messages for every .proto file, and stubs for the service, under `folder`."""
    sources = sorted(path.relative_to(ROOT).as_posix() for path in ROOT.glob("framescale/v1/*.proto"))
    plugins = Path(sysconfig.get_path("scripts"))
    search = [f"-I{ROOT}", f"-I{files('grpc_tools') / '_proto'}"]
    messages = [
        f"--plugin=protoc-gen-mypy={plugins / 'protoc-gen-mypy'}",
        f"--python_out={folder}",
        f"--mypy_out=quiet:{folder}",
        *sources,
    ]
    stubs = [
        f"--plugin=protoc-gen-mypy_grpc={plugins / 'protoc-gen-mypy_grpc'}",
        f"--grpc_python_out={folder}",
        f"--mypy_grpc_out=quiet:{folder}",
        SERVICE,
    ]
    for arguments in (messages, stubs):
        if protoc.main(["protoc", *search, *arguments]) != 0:
            raise SystemExit("protoc failed; its own message is above")


if __name__ == "__main__":
    generate(Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT)
