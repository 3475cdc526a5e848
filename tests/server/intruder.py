"""Harmless code that runs in a real worker, as would that of a video which had taken over a decoder.

A test installs it as `sitecustomize`. A job whose input is a JSON object of Python statements then tries each
one, and fails with the names of those that worked.
"""

import json
import sys

if "framescale.server.workers" in sys.orig_argv:
    from framescale.cluster import resumable
    from framescale.errors import InvalidOption

    def _run(spec, source, resumption, **resources):
        if not source.read_bytes().startswith(b"{"):
            return _real_run(spec, source, resumption, **resources)
        worked = []
        for name, statement in json.loads(source.read_bytes()).items():
            try:
                exec(
                    f"import ctypes, os, resource, socket, sys\n{statement}",
                    {"source": source, "pieces": resumption.folder, "scratch": resources["scratch"]},
                )
            except (OSError, LookupError):
                continue
            worked.append(name)
        raise InvalidOption(json.dumps(worked))

    _real_run, resumable.run = resumable.run, _run
