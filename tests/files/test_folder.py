import os
import signal
import subprocess
import sys

import pytest

from evagents.files import folder as folders

KILLED = """
import os, signal, sys
from evagents.files.folder import writing
left = int(sys.argv[2])
def die(event, arguments):
    global left
    if event in ("os.rename", "os.remove", "os.rmdir") or (event == "open" and "w" in str(arguments[1])):
        left -= 1
        if left == 0:
            os.kill(os.getpid(), signal.SIGKILL)
sys.addaudithook(die)
with writing(sys.argv[1]) as draft:
    for name in "abc":
        (draft / name).write_text("new")
"""


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
@pytest.mark.parametrize("shared", [False, True])
def test_a_run_killed_at_any_write_leaves_one_whole_set_of_results(tmp_path, shared):
    for step in range(1, 40):
        folder = tmp_path / str(step)
        with folders.writing(folder) as draft:
            for name in "abc":
                (draft / name).write_text("old")
        if shared:
            (folder / "mine").write_text("mine")
        code = subprocess.run([sys.executable, "-c", KILLED, folder, str(step)], check=False).returncode
        if shared or sys.platform != "linux":
            folders.finish_pending(folder)  # as any reader or later run does first
        found = {(folder / name).read_text() for name in "abc"}
        assert found == {"old"} if step <= 4 else len(found) == 1
        folders.check_writable(folder, "abc")
        if code == 0:
            break
        assert code == -signal.SIGKILL
    assert (code, found) == (0, {"new"})
