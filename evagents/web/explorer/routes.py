"""The page, and the requests that it makes. docs/explorer.md describes the one that scripts may use."""

from __future__ import annotations

import json
import os
import secrets
import shlex
import subprocess
from importlib import resources
from pathlib import Path

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, HTMLResponse, JSONResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp

from evagents.base.errors import ConvergenceError, InputError, number, one_of, whole
from evagents.output.store.results import jsonable
from evagents.planning.search.suggestions import Cancelled, plug_worth, suggest
from evagents.web.basemap import asset
from evagents.web.explorer.answers import Data
from evagents.web.explorer.edits import read_edits
from evagents.web.explorer.guard import Guard, error_reply, json_of
from evagents.web.explorer.runs import STAGES
from evagents.web.explorer.saving import Saved, Saver, write_report
from evagents.web.explorer.session import Session
from evagents.web.explorer.store import LONGEST_NAME, Store, checked_name
from evagents.web.explorer.work import Ticket, Work

MOST_SUGGESTED = 200
_SCRIPTS = ("words", "requests", "history", "map", "editor", "answer", "planner", "variants", "operation", "main")
_REPORT_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; "
    "img-src data: https://tile.openstreetmap.org; base-uri 'none'; frame-ancestors 'none'"
)


def _own_asset(name: str) -> str:
    return resources.files("evagents.web.explorer").joinpath("assets", name).read_text(encoding="utf-8")


class Explorer:
    """The web application for one scenario."""

    def __init__(self, session: Session, scenario: Path, out: Path) -> None:
        self.token, self.work = secrets.token_urlsafe(24), Work()
        self._session, self._store, self._saver = session, Store(scenario), Saver(session, scenario, out)
        self._city = json.dumps(session.description(), separators=(",", ":"))
        self._reports: dict[str, Path] = {}

    def app(self) -> ASGIApp:
        gets = {
            "/": self.page,
            "/explorer.js": self.script,
            "/explorer.css": self.style,
            "/report/{key}": self.report_page,
            "/api/city": self.city,
            "/api/kept": self.kept,
            "/api/progress": self.progress,
        }
        posts = {
            "/api/evaluate": self.evaluate,
            "/api/worth": self.worth,
            "/api/suggest": self.suggest,
            "/api/cancel": self.cancel,
            "/api/keep": self.keep,
            "/api/delete": self.delete,
            "/api/save": self.save,
            "/api/report": self.report,
        }
        routes = [Route(path, handler) for path, handler in gets.items()]
        routes += [Route(path, handler, methods=["POST"]) for path, handler in posts.items()]
        errors = InputError, ConvergenceError, MemoryError, HTTPException, Cancelled, ClientDisconnect
        return Guard(Starlette(routes=routes, exception_handlers=dict.fromkeys(errors, _explained)), self.token)

    async def page(self, _: Request) -> Response:
        return HTMLResponse(_own_asset("page.html").replace("{{ token }}", self.token))

    async def script(self, _: Request) -> Response:
        shared = [asset("vendor/leaflet/leaflet.js").partition("//# sourceMappingURL")[0], asset("basemap.js")]
        own = [_own_asset(f"{name}.js") for name in _SCRIPTS]
        return Response(";\n".join(shared + own), media_type="text/javascript")

    async def style(self, _: Request) -> Response:
        sheets = asset("vendor/leaflet/leaflet.css"), asset("base.css"), _own_asset("page.css")
        return Response("\n".join(sheets), media_type="text/css")

    async def city(self, _: Request) -> Response:
        return Response(self._city, media_type="application/json")

    async def kept(self, _: Request) -> Response:
        return JSONResponse({**self._store.read(), "key": self._store.key, "folder": str(self._saver.folder)})

    async def evaluate(self, request: Request) -> Response:
        """With `keep` in the address, edits that prove good are kept for the tab that it names."""
        data, query = await json_of(request), request.query_params
        against = read_edits(data.pop("against")) if "against" in data else None
        edits, stage = read_edits(data), int(one_of("stage", query.get("stage", "0"), map(str, STAGES)))
        ticket = self._ticket(request, "edit" if against is None else "comparison")

        def job() -> Data:
            reply = self._session.evaluate(edits, stage, ticket.watch, against)
            try:
                if "keep" in query and not ticket.cancelled():
                    self._store.keep_edits(edits, query["keep"][:LONGEST_NAME], query.get("after"))
            except InputError as error:
                reply["warning"] = str(error)
            return reply

        return JSONResponse(await self.work.run("sharper" if stage else "first", ticket, job))

    async def worth(self, request: Request) -> Response:
        edits, ticket = read_edits(await json_of(request)), self._ticket(request, "worth")
        table = await self.work.run("planner", ticket, lambda: plug_worth(self._session.layout(edits).city))
        return JSONResponse({"places": jsonable(table.to_dict("records"))})

    async def suggest(self, request: Request) -> Response:
        data = await json_of(request)
        edits, plugs = read_edits(data.get("edits", {})), whole("The number of plugs", data.get("plugs"))
        if plugs > MOST_SUGGESTED:
            raise InputError(f"Ask for at most {MOST_SUGGESTED} plugs here; `evagents plan` takes more.")
        power_kw = None if data.get("power_kw") is None else number("power_kw", data["power_kw"])
        kind = None if data.get("kind") is None else one_of("kind", data["kind"], self._session.city.systems)
        ticket = self._ticket(request, "suggest")

        def job() -> list[Data]:
            city = self._session.layout(edits).city
            table = suggest(
                city, plugs, kind=kind, power_kw=power_kw, progress=ticket.progress, cancelled=ticket.cancelled
            )
            return jsonable(table.to_dict("records"))

        return JSONResponse({"additions": await self.work.run("planner", ticket, job)})

    async def progress(self, request: Request) -> Response:
        ticket = self.work.channel(request.query_params.get("tab", ""), "suggest").ticket
        return JSONResponse({"share": ticket.share, "doing": ticket.doing})

    async def cancel(self, request: Request) -> Response:
        self._ticket(request, one_of("job", (await json_of(request)).get("job"), ("suggest", "report")))
        return JSONResponse({})

    async def keep(self, request: Request) -> Response:
        data = await json_of(request)
        name, edits = checked_name(data.get("name")), read_edits(data.get("edits", {}))

        def job() -> None:
            self._session.layout(edits)
            self._store.keep_variant(name, edits)

        await self.work.run("files", self.work.ticket(), job)
        return await self.kept(request)

    async def delete(self, request: Request) -> Response:
        name = checked_name((await json_of(request)).get("name"))
        await self.work.run("files", self.work.ticket(), lambda: self._store.delete_variant(name))
        return await self.kept(request)

    async def save(self, request: Request) -> Response:
        saved = await self._saved(request)
        join = subprocess.list2cmdline if os.name == "nt" else shlex.join
        baseline = None if saved.baseline is None else str(saved.baseline)
        command = join(["evagents", *saved.arguments[:-2]])
        return JSONResponse({"scenario": str(saved.scenario), "baseline": baseline, "command": command})

    async def report(self, request: Request) -> Response:
        ticket = self._ticket(request, "report")
        saved, key = await self._saved(request), secrets.token_hex(8)
        self._reports[key] = await self.work.run("report", ticket, lambda: write_report(saved, ticket.watch))
        return JSONResponse({"scenario": str(saved.scenario), "folder": str(saved.report), "page": f"/report/{key}"})

    async def report_page(self, request: Request) -> Response:
        page = self._reports.get(request.path_params["key"])
        if page is None or not page.is_file():
            raise HTTPException(404, "There is no such report. Open report.html in its folder.")
        return FileResponse(page, headers={"content-security-policy": _REPORT_POLICY})

    async def _saved(self, request: Request) -> Saved:
        data = await json_of(request)
        name, edits = checked_name(data.get("name")), read_edits(data.get("edits", {}))
        return await self.work.run("files", self.work.ticket(), lambda: self._saver.save(name, edits))

    def _ticket(self, request: Request, sort: str) -> Ticket:
        tab, given = request.query_params.get("tab"), request.query_params.get("number", "")
        return self.work.ticket(tab, sort, int(given) if given.isdecimal() and len(given) < 16 else None)


async def _explained(request: Request, error: Exception) -> Response:
    """A refusal as JSON. The page gets it with status 200, since browsers log any other as an error of the page."""
    reply: Data
    if isinstance(error, HTTPException):
        return error_reply(request, error.detail, error.status_code, error.headers)
    if isinstance(error, Cancelled | ClientDisconnect):
        reply, status = {"cancelled": True}, 409
    elif isinstance(error, MemoryError):
        reply, status = {"error": "This needs more memory than is free. Lower the demand."}, 422
    else:
        reply, status = {"error": str(error)}, 400 if isinstance(error, InputError) else 422
    return JSONResponse(reply, 200 if "from_page" in request.query_params else status)
