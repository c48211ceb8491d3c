import subprocess
import sys

import pytest

import evagents as ev

# In a process of its own, since other tests load the kernels for other types.
SCRIPT = """
import importlib, runpy, sys
import evagents as ev

_, scenario, module, kernel = sys.argv
kernel = getattr(importlib.import_module(f"evagents.agents.compiled.{module}"), kernel)
runpy.run_module("evagents.analysis.precompile", run_name="__main__")
prepared = list(kernel.signatures)
ev.simulate(ev.load(scenario).system, 600, engine="compiled")
assert len(prepared) == 1 and kernel.signatures == prepared, kernel.signatures
"""


@pytest.mark.parametrize(
    ("groups", "module", "kernel"), [(True, "group_engine", "_advance"), (False, "paper_engine", "_choose_all")]
)
def test_the_second_process_compiles_the_very_engine_that_the_run_needs(groups, module, kernel):
    command = [sys.executable, "-c", SCRIPT, str(ev.demo_scenario(groups)), module, kernel]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
