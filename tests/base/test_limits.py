import subprocess
import sys

import pytest

from evagents.base import limits

UNDER_A_LIMIT = """
import resource
from evagents.base.limits import MB, available_memory
resource.setrlimit(resource.RLIMIT_AS, (300 * MB, resource.getrlimit(resource.RLIMIT_AS)[1]))
free = int(available_memory())
bytes(free - 5 * MB)
try:
    bytes(free + 5 * MB)
except MemoryError:
    print("full")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs ulimit -v")
def test_the_memory_said_to_be_free_under_ulimit_is_what_can_be_taken():
    assert subprocess.check_output([sys.executable, "-c", UNDER_A_LIMIT], text=True) == "full\n"


@pytest.mark.parametrize(
    ("membership", "folder", "limit", "usage", "prefix"),
    [
        ("0::/jobs/one", "jobs", "memory.max", "memory.current", ""),
        ("4:memory:/docker/one", "memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
    ],
)
def test_a_containers_limit_counts_less_what_it_holds(tmp_path, monkeypatch, membership, folder, limit, usage, prefix):
    (tmp_path / "cgroup").write_text(f"1:cpu:/\n{membership}\n")
    (tmp_path / folder).mkdir()
    for name, text in {limit: "9000\n", usage: "5000\n", "memory.stat": f"{prefix}inactive_file 1000\n"}.items():
        (tmp_path / folder / name).write_text(text)
    monkeypatch.setattr(limits, "_MEMBERSHIPS", tmp_path / "cgroup")
    monkeypatch.setattr(limits, "_CGROUPS", tmp_path)
    assert limits.available_memory() == 5000
