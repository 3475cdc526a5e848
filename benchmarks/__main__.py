"""Runs one benchmark by name, or the quick ones in turn."""

from __future__ import annotations

import ast
import subprocess
import sys
from pathlib import Path

_QUICK = ("default_job", "shortcuts", "startup", "everyday", "engine", "kernel_speed", "frames", "reading")


def _benchmarks() -> dict[str, str]:
    """The modules that have a `main`, and the first line of what each says of itself."""
    found = {}
    for path in sorted(Path(__file__).parent.glob("[!_]*.py")):
        module = ast.parse(path.read_text())
        if any(isinstance(node, ast.FunctionDef) and node.name == "main" for node in module.body):
            found[path.stem] = (ast.get_docstring(module) or "").partition("\n")[0]
    return found


def main(arguments: list[str]) -> int:
    known = _benchmarks()
    if arguments and arguments[0] not in known:
        print(f"usage: scripts/benchmark [NAME [OPTIONS]]\nWith no name, runs {', '.join(_QUICK)}.\n")
        print("\n".join(f"  {name:14}{summary}" for name, summary in known.items()))
        return 0 if arguments[0] in ("-h", "--help") else 2
    failed = False
    for name, *options in [arguments] if arguments else [[name] for name in _QUICK]:
        print(f"\n## {name}", flush=True)
        failed |= bool(subprocess.call([sys.executable, "-m", f"benchmarks.{name}", *options]))
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
