"""Serving the live map on loopback until Ctrl-C."""

from __future__ import annotations

import gc
import os
import socket
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import FrameType

import uvicorn

from evagents.base.errors import InputError
from evagents.base.progress import task
from evagents.city.load import load
from evagents.web.explorer.routes import Explorer
from evagents.web.explorer.saving import refuse_unwritable
from evagents.web.explorer.session import Session

HOST = "127.0.0.1"


def listen(port: int) -> socket.socket:
    """A socket on loopback; port 0 takes a free one."""
    try:
        return socket.create_server((HOST, port))
    except OSError as error:
        reason = os.strerror(error.errno or 0)
        raise InputError(f"Port {port} cannot be used ({reason}). Give another --port, or leave it out.") from None


def prepare(scenario: Path, out: Path) -> Explorer:
    """Load the city, and make everything ready for the first edit."""
    refuse_unwritable(out)
    city = load(scenario)
    with task("Running the city as it is"):
        session = Session(city)
        session.warm_up()
        return Explorer(session, scenario, out)


class Server(uvicorn.Server):
    """Tells `ready` its address once it answers, and cancels all work when it is stopped."""

    def __init__(self, explorer: Explorer, ready: Callable[[str], None]) -> None:
        # Without an access log, the token is written nowhere.
        settings = uvicorn.Config(
            explorer.app(),
            log_level="error",
            access_log=False,
            lifespan="off",
            ws="none",
            proxy_headers=False,
            timeout_graceful_shutdown=2,
        )
        super().__init__(settings)
        self._explorer, self._ready = explorer, ready

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        assert sockets is not None
        self._ready(f"http://{HOST}:{sockets[0].getsockname()[1]}/?token={self._explorer.token}")

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        self._explorer.work.stop()
        super().handle_exit(sig, frame)


def serve(explorer: Explorer, listener: socket.socket, ready: Callable[[str], None]) -> None:
    """Answer requests until the process is interrupted."""
    # What exists by now stays, and need not be searched again for the garbage of each edit.
    gc.collect()
    gc.freeze()
    gc.set_threshold(2000)
    with suppress(KeyboardInterrupt):
        Server(explorer, ready).run([listener])
    with suppress(KeyboardInterrupt):
        if explorer.work.finish(2):
            return
    # Python would wait for a thread that is compiling or in a long run, though its result is not wanted.
    sys.stdout.flush()
    os._exit(0)
