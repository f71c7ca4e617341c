"""The cores and memory that this process may use. SLURM and containers set these by affinity and control groups."""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def usable_cores() -> int:
    process = psutil.Process()
    cores = len(process.cpu_affinity()) if hasattr(process, "cpu_affinity") else os.cpu_count() or 1
    for quota, period in _limits("cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"], ["cpu.max"]):
        cores = min(cores, math.ceil(int(quota) / int(period)))
    return cores


def free_memory() -> int:
    """In bytes: the least that is left of the machine, of a control group, and under `ulimit -v`."""
    free = psutil.virtual_memory().available
    if sys.platform == "linux" and (cap := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
        free = min(free, cap - psutil.Process().memory_info().vms)
    version_1 = ["memory.limit_in_bytes", "memory.usage_in_bytes", "memory.stat"]
    for limit, used, *words in _limits("memory", version_1, ["memory.max", "memory.current", "memory.stat"]):
        # Cached files count as used, but give way. Version 1 lists the totals, which include subgroups, last.
        stat = {name.removeprefix("total_"): int(size) for name, size in zip(words[::2], words[1::2], strict=True)}
        free = min(free, int(limit) - int(used) + stat.get("active_file", 0) + stat.get("inactive_file", 0))
    return max(free, 0)


def _limits(controller: str, version_1: list[str], version_2: list[str]) -> Iterator[list[str]]:
    """The words in these files, for each control group that holds this process and sets a limit."""
    for line in _MEMBERSHIP.read_text().splitlines() if _MEMBERSHIP.exists() else ():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            root, names = (_CGROUPS / controller, version_1) if controllers else (_CGROUPS, version_2)
            own = Path(path.lstrip("/"))
            for group in own, *own.parents:
                with suppress(OSError):
                    words = " ".join((root / group / name).read_text() for name in names).split()
                    if words[0].isdigit():  # no limit is "max" or -1
                        yield words
