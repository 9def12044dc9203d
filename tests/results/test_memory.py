from types import SimpleNamespace

import psutil
import pytest

from jvar.results import memory

GB = 10**9
UNLIMITED = 2**63 - 4096
JOB_2, JOB_1 = "system.slice/slurmstepd.scope/job_7", "memory/slurm/uid_5/job_7"


@pytest.mark.parametrize(
    ("membership", "files", "free"),
    [
        (None, {}, 100),
        ("0::/\n", {"memory.max": 8 * GB}, 7),
        ("4:memory:/docker/abc\n", {"memory/memory.limit_in_bytes": 8 * GB}, 7),
        ("0::/user.slice\n", {"user.slice/memory.max": "max"}, 100),
        (
            f"0::/{JOB_2}/step_0/user/task_0\n",
            {
                f"{JOB_2}/memory.max": 16 * GB,
                f"{JOB_2}/memory.stat": f"anon {6 * GB}\nfile {9 * GB}",
                f"{JOB_2}/step_0/user/memory.max": 32 * GB,
                f"{JOB_2}/step_0/user/task_0/memory.max": "max",
            },
            10,
        ),
        (
            "5:cpu,cpuacct:/other\n4:memory:/slurm/uid_5/job_7/step_0\n0::/init.scope\n",
            {
                "memory/memory.limit_in_bytes": UNLIMITED,
                f"{JOB_1}/memory.limit_in_bytes": 16 * GB,
                f"{JOB_1}/memory.stat": f"rss 0\ntotal_cache {9 * GB}\ntotal_rss {4 * GB}",
                f"{JOB_1}/step_0/memory.limit_in_bytes": UNLIMITED,
            },
            12,
        ),
    ],
    ids=["not Linux", "container", "container, version 1", "no limit", "Slurm", "Slurm, version 1"],
)
def test_free_memory_is_within_the_tightest_limit_above_the_process(
    tmp_path, monkeypatch, membership, files, free
):
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    if membership:
        (tmp_path / "membership").write_text(membership)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=100 * GB))
    monkeypatch.setattr(psutil.Process, "memory_info", lambda _: SimpleNamespace(rss=GB))
    assert memory.available_bytes() == free * GB
    with pytest.raises(ValueError, match=f"{free}.0 GB is free"):
        memory.require_memory(free * GB, "The draws", "ask for fewer")
