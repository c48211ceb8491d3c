"""The server's threads, and the rule that a tab's newer request cancels its older one."""

from __future__ import annotations

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import TypeVar

from evagents.planning.search.suggestions import Cancelled
from evagents.web.explorer.session import Recent

Result = TypeVar("Result")
LANES = ("first", "sharper", "planner", "files", "report")
"""Each has a thread, so that a first answer never waits for anything slower."""


@dataclass
class Ticket:
    """One request's claim on the threads, and how far it has come."""

    stopping: threading.Event
    withdrawn: bool = False
    share: float = 0.0
    doing: str = "Waiting"

    def cancelled(self) -> bool:
        return self.withdrawn or self.stopping.is_set()

    def watch(self) -> None:
        if self.cancelled():
            raise Cancelled

    def progress(self, share: float, doing: str) -> None:
        self.share, self.doing = share, doing


@dataclass
class Channel:
    """One tab's requests of one sort. The tab numbers them, since they may arrive out of order."""

    ticket: Ticket
    number: int = -1


class Work:
    """Runs jobs off the event loop. Tickets are handed out on the loop only."""

    def __init__(self) -> None:
        self._lanes = {lane: ThreadPoolExecutor(1, f"explorer-{lane}") for lane in LANES}
        self._channels, self._stopping = Recent[Channel](256), threading.Event()

    def channel(self, tab: str, sort: str) -> Channel:
        return self._channels.get(f"{sort} {tab}", lambda: Channel(Ticket(self._stopping)))

    def ticket(self, tab: str | None = None, sort: str = "", number: int | None = None) -> Ticket:
        """A ticket that withdraws the tab's earlier one of this sort. One without a tab withdraws none."""
        ticket = Ticket(self._stopping)
        if tab is not None:
            channel = self.channel(tab, sort)
            if number is not None and number < channel.number:
                raise Cancelled
            channel.ticket.withdrawn = True
            channel.ticket, channel.number = ticket, channel.number if number is None else number
        return ticket

    async def run(self, lane: str, ticket: Ticket, job: Callable[[], Result]) -> Result:
        def unless_cancelled() -> Result:
            ticket.watch()
            return job()

        future = asyncio.wrap_future(self._lanes[lane].submit(unless_cancelled))
        # Not every job can be interrupted, so the request gives up by itself.
        while not (await asyncio.wait([future], timeout=0.2))[0]:
            if ticket.cancelled():
                future.cancel()
                raise Cancelled
        return future.result()

    def stop(self) -> None:
        """Cancel every job."""
        self._stopping.set()

    def finish(self, seconds: float) -> bool:
        """Stop, and say whether all threads were idle within this time."""
        self.stop()
        last: list[Future[None]] = [lane.submit(lambda: None) for lane in self._lanes.values()]
        for lane in self._lanes.values():
            lane.shutdown(wait=False)
        return not wait(last, seconds).not_done
