"""The limits that SLURM and containers set, on made-up control groups."""

from types import SimpleNamespace

import psutil
import pytest

from napari_l1plus import _resources

V1_STAT = "active_file 1\ninactive_file 1\ntotal_active_file 60\ntotal_inactive_file 40\n"
V1_CPU = {"cpu.cfs_quota_us": "250000\n", "cpu.cfs_period_us": "100000\n"}
V1_MEMORY = {"memory.limit_in_bytes": "1000\n", "memory.usage_in_bytes": "700\n", "memory.stat": V1_STAT}
V2 = {
    "cpu.max": "250000 100000\n",
    "memory.max": "1000\n",
    "memory.current": "700\n",
    "memory.stat": "anon 600\nactive_file 60\ninactive_file 40\n",
}
V2_UNLIMITED = V2 | {"cpu.max": "max 100000\n", "memory.max": "max\n"}
V1_MEMBERSHIP = "4:memory:/job/step\n3:cpuset:/\n2:cpu,cpuacct:/job/step\n0::/\n"
V1_UNLIMITED = {
    "cpu": V1_CPU | {"cpu.cfs_quota_us": "-1\n"},
    "memory": V1_MEMORY | {"memory.limit_in_bytes": "9223372036854771712\n"},
}
SYSTEMS = {
    "version 2, SLURM": ("0::/job/step\n", {"job": V2, "job/step": V2_UNLIMITED}, (3, 400)),
    "version 2, container": ("0::/\n", {"": V2}, (3, 400)),
    "version 2, no limit": ("0::/job\n", {"job": V2_UNLIMITED, "other": V2}, (6, 5000)),
    "version 1, SLURM": (V1_MEMBERSHIP, {"cpu/job": V1_CPU, "memory/job/step": V1_MEMORY}, (3, 400)),
    "version 1, container": (V1_MEMBERSHIP, {"cpu": V1_CPU, "memory": V1_MEMORY}, (3, 400)),
    "version 1, no limit": (V1_MEMBERSHIP, V1_UNLIMITED, (6, 5000)),
    "no control groups": (None, {}, (6, 5000)),
}


@pytest.mark.parametrize("system", SYSTEMS)
def test_cores_and_memory_are_those_allowed(system, tmp_path, monkeypatch):
    membership, groups, expected = SYSTEMS[system]
    if membership:
        (tmp_path / "membership").write_text(membership)
    for group, files in groups.items():
        (tmp_path / group).mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            (tmp_path / group / name).write_text(text)
    monkeypatch.setattr(_resources, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(_resources, "_CGROUPS", tmp_path)
    monkeypatch.setattr(psutil.Process, "cpu_affinity", lambda process: [0, 1, 2, 3, 8, 9], raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=5000))
    assert (_resources.usable_cores(), _resources.free_memory()) == expected
