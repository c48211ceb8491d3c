"""What every request must pass, so that no other page in the browser and no other user can reach the map."""

from __future__ import annotations

import html
import json
import re
import secrets
from collections.abc import Mapping
from typing import Any, NoReturn

from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from evagents.base.errors import InputError

MOST_BYTES = 256_000
_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost)(:[0-9]{1,5})?")
_HEADERS = {
    "content-security-policy": "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
    "img-src data: https://tile.openstreetmap.org; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    # The token is part of the address.
    "referrer-policy": "strict-origin",
    "cache-control": "no-store",
    "x-content-type-options": "nosniff",
}
_ERROR_PAGE = """<!doctype html>
<html lang="en">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>evagents: live map</title>
<link rel="icon" href="data:,">
<body style="font: 1rem/1.5 system-ui, sans-serif; color: #1c2530; max-width: 36rem; margin: 15vh auto; padding: 1rem">
<h1 style="font-size: 1.4rem">This address does not open the live map</h1>
<p>{}</p>
</body>
</html>
"""


class Guard:
    """Checks the Host, the Origin and the token of every request, whatever its route."""

    def __init__(self, app: ASGIApp, token: str) -> None:
        self._app, self._token = app, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                for name, value in _HEADERS.items():
                    MutableHeaders(scope=message).setdefault(name, value)
            await send(message)

        if scope["type"] == "http":
            request = Request(scope)
            refusal = self._refusal(request)
            app = self._app if refusal is None else error_reply(request, refusal, 403)
            await app(scope, receive, with_headers)

    def _refusal(self, request: Request) -> str | None:
        host = request.headers.get("host", "").lower()
        if not _LOOPBACK.fullmatch(host):
            return "The map answers at 127.0.0.1 and localhost only."
        if request.headers.get("origin", f"http://{host}") != f"http://{host}":
            return "The map takes no requests from other pages."
        if not secrets.compare_digest(request.query_params.get("token", "").encode(), self._token.encode()):
            return (
                "The token in this address is missing or wrong; each start of the map has a new one. Open the whole "
                "address that `evagents explore` printed last. Your edits and variants are there."
            )
        return None


def error_reply(request: Request, message: str, status: int, headers: Mapping[str, str] | None = None) -> Response:
    """The message as a page for a person who has opened the address in a browser, and else as JSON."""
    if "text/html" not in request.headers.get("accept", ""):
        return JSONResponse({"error": message}, status, headers)
    text = re.sub("`(.*?)`", r"<code>\1</code>", html.escape(message))
    policy = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'"
    return HTMLResponse(_ERROR_PAGE.format(text), status, {**(headers or {}), "content-security-policy": policy})


async def json_of(request: Request) -> dict[str, Any]:
    """The request's JSON object, read no further than `MOST_BYTES`."""
    body, stated = bytearray(), request.headers.get("content-length", "0")
    too_large = HTTPException(413, f"A request may hold at most {MOST_BYTES:,} bytes.")
    if stated.isdecimal() and int(stated) > MOST_BYTES:
        raise too_large
    async for chunk in request.stream():
        body += chunk
        if len(body) > MOST_BYTES:
            raise too_large
    try:
        data = json.loads(body or b"{}", parse_constant=_refuse)
        # Half a surrogate pair is valid JSON, but no text.
        json.dumps(data, ensure_ascii=False).encode()
    except (ValueError, RecursionError):
        data = None
    if not isinstance(data, dict):
        raise InputError('Send a JSON object, such as {"closed": ["12"]}.')
    return data


def _refuse(constant: str) -> NoReturn:
    raise ValueError(constant)
