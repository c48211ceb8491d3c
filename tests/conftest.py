import gc
import os
import socket
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from towns import write_town

import evagents as ev
from evagents.cli import main

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_configure():
    """Workers, which start after this, have a core each: OpenBLAS's own threads would only spin."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000)


@pytest.fixture(scope="session", autouse=True)
def isolated(tmp_path_factory):
    """A cache of the tests' own, and no address but loopback."""
    resolve = socket.getaddrinfo

    def loopback_only(host, *args, **kwargs):
        assert host in ("127.0.0.1", "localhost", "::1", None), f"a test tried to reach {host}"
        return resolve(host, *args, **kwargs)

    with pytest.MonkeyPatch.context() as patch, socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        patch.setenv("EVAGENTS_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("MPLBACKEND", "agg")
        patch.setenv("no_proxy", "*")
        for service in ("OVERPASS", "NOMINATIM"):
            patch.setenv(f"EVAGENTS_{service}_URL", f"http://127.0.0.1:{closed.getsockname()[1]}")
        patch.setattr(socket, "getaddrinfo", loopback_only)
        yield


@pytest.fixture(scope="module", autouse=True)
def unrendered_pictures(request):
    """Outside tests/output, a results folder's pictures are plotted but saved blank: rendering is slow."""
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine
    from PIL import Image

    from evagents.output.pictures import figures

    write = figures.write_figures

    def write_blank(results, folder):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(ConstrainedLayoutEngine, "execute", lambda *_: None)
            patch.setattr(Figure, "savefig", lambda _, path, **__: Image.new("1", (1, 1)).save(path, "png"))
            write(results, folder)

    with pytest.MonkeyPatch.context() as patch:
        if request.path.parent.name != "output":
            patch.setattr(figures, "write_figures", write_blank)
        yield


@pytest.fixture(scope="session")
def data():
    """The folder of real files."""
    folder = os.environ.get("EVAGENTS_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("EVAGENTS_TEST_DATA does not name the folder of real data")
    return Path(folder).resolve()


@pytest.fixture
def town(tmp_path):
    """The scenario file of a small invented town."""
    return write_town(tmp_path)


@pytest.fixture(scope="session")
def coquimbo():
    return ev.load(ev.demo_scenario())


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Runs a command in the test's folder; returns its exit code, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["evagents", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run
