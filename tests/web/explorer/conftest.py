"""A small town's live map, served on loopback from a thread."""

import queue
import threading
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest
import requests
from mixed_town import block, write_districts, write_mixed_town

from evagents.planning.appraisal.evaluation import Evaluator
from evagents.web.explorer.server import Server, listen, prepare


@dataclass
class Served:
    address: str
    out: Path

    def url(self, path):
        return self.address.replace("/?", f"{path}?")

    def post(self, path, body=None, **more):
        query = {key: more.pop(key) for key in ("stage", "tab", "number", "keep") if key in more}
        return requests.post(self.url(f"/api/{path}"), params=query, json=body, timeout=300, **more)

    def get(self, path, **more):
        return requests.get(self.url(path), timeout=300, **more)


@contextmanager
def _serving(scenario):
    out, addresses = scenario.parent / "saved", queue.Queue()
    explorer = prepare(scenario, out)
    server = Server(explorer, addresses.put)
    thread = threading.Thread(target=server.run, args=[[listen(0)]], daemon=True)
    thread.start()
    try:
        yield Served(addresses.get(timeout=60), out)
    finally:
        server.should_exit = True
        explorer.work.finish(60)
        thread.join()


@pytest.fixture
def serve():
    """Starts a server on a scenario, until the test ends."""
    with ExitStack() as stack:
        yield lambda scenario: stack.enter_context(_serving(scenario))


@pytest.fixture(autouse=True)
def short_verdicts(monkeypatch):
    """The length of `compare`'s runs is tested with it."""
    monkeypatch.setattr(Evaluator, "final_requests", 40_000)


@pytest.fixture
def mixed(tmp_path):
    """A town with AC and DC, two districts, and EVs by year."""
    write_districts(tmp_path / "districts.gpkg", [("West", block(-1, -1, 2.5, 6)), ("East", block(2.5, -1, 6, 6))])
    return write_mixed_town(tmp_path, "evs = { 2026 = 300, 2030 = 600 }", '[districts]\nfile = "districts.gpkg"')
