"""The cores and the memory that control groups allow, on mock trees."""

import os

import numpy as np
import pytest

import lqo_sparse as lqo
from lqo_sparse.resources import limits
from lqo_sparse.resources.limits import memory_budget


@pytest.fixture
def tree(tmp_path, monkeypatch):
    """Lays out the process's groups and their files, on a machine of 64 cores."""
    monkeypatch.setattr(limits, "_CGROUP", tmp_path)
    monkeypatch.setattr(limits, "_MEMBERSHIP", tmp_path / "own")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)

    def lay_out(membership, files):
        for name, text in {"own": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return lay_out


@pytest.mark.parametrize(
    ("controllers", "folder"),
    [
        ("cpu", "cpu"),
        ("cpu,cpuacct", "cpu,cpuacct"),
        ("cpu,cpuacct", "cpu"),
        ("cpuacct,cpu", "cpu,cpuacct"),
        ("cpuset,cpu,cpuacct", "cpuset,cpu,cpuacct"),
    ],
)
@pytest.mark.parametrize(
    ("quotas", "cores"),
    [
        ({"": -1, "job": -1, "job/step": 250_000}, 3),
        ({"": -1, "job": 400_000, "job/step": -1}, 4),
        ({"job": 200_000, "job/step": 800_000}, 2),
        ({"": 50_000}, 1),  # a container sees its own group as the root
        ({"": -1, "job/step": -1, "other": 100_000}, 64),
    ],
)
def test_cpu_quotas_of_version_1(tree, controllers, folder, quotas, cores):
    files = {f"{folder}/{group}/cpu.cfs_quota_us": quota for group, quota in quotas.items()}
    files |= {f"{folder}/{group}/cpu.cfs_period_us": 100_000 for group in quotas}
    tree(f"5:memory:/other\n4:{controllers}:/job/step\n3:cpuset:/other\n0::/", files)
    assert limits.worker_count(None) == cores


def test_cpu_quotas_of_version_2(tree):
    tree("0::/job/step", {"job/cpu.max": "150000 50000", "job/step/cpu.max": "max 100000"})
    assert limits.worker_count(None) == 3


@pytest.mark.parametrize(
    ("files", "free"),
    [
        ({"job/step/memory.max": "max", "job/step/memory.high": 5000}, 4000),
        ({"job/step/memory.max": 3000, "job/step/memory.high": "max"}, 2000),
        ({"job/step/memory.max": 9000, "job/step/memory.high": 7000}, 6000),
        ({"job/step/memory.max": 9000, "job/memory.high": 6000}, 3500),
        ({"job/step/memory.high": 500}, 1),
    ],
)
def test_memory_limits_of_version_2(tree, files, free):
    used = {"job/memory.stat": "anon 2500\nfile 99", "job/step/memory.stat": "anon 1000\nfile 99"}
    tree("0::/job/step", files | used)
    assert limits.free_memory() == free


def test_a_memory_limit_of_version_1_under_a_joint_name(tree):
    files = {"memory.limit_in_bytes": 8000, "memory.stat": "rss 1\ntotal_rss 3000"}
    tree("2:blkio,memory:/job", {f"blkio,memory/job/{name}": text for name, text in files.items()})
    assert limits.free_memory() == 5000


def test_memory_as_text():
    assert [memory_budget(m) for m in ("4GB", "1.5 GiB", 1e6)] == [4e9, 1.5 * 2**30, 1e6]
    for bad in "lots", -1, True, np.nan:
        with pytest.raises(lqo.InputError, match="memory"):
            memory_budget(bad)
