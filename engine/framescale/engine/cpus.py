"""How many CPUs this process may really use."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from pathlib import Path


def available_cpus(
    cgroups: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")
) -> int:
    """The CPUs in the affinity mask, capped by the tightest cgroup quota (rounded up)."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, min([cores, *(math.ceil(quota) for quota in _quotas(cgroups, membership))]))


def _quotas(cgroups: Path, membership: Path) -> Iterator[float]:
    groups = {Path()}
    for line in _text(membership).splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):
            group = Path(name.lstrip("/"))
            groups |= {group, *group.parents}
    for group in groups:
        version1 = cgroups / "cpu" / group
        for fields in (
            _text(cgroups / group / "cpu.max").split(),
            _text(version1 / "cpu.cfs_quota_us").split() + _text(version1 / "cpu.cfs_period_us").split(),
        ):
            # No limit is written "max" in version 2 and "-1" in version 1.
            if len(fields) == 2 and all(field.isdigit() and int(field) > 0 for field in fields):
                yield int(fields[0]) / int(fields[1])


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
