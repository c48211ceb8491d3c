"""Asking Overpass and Nominatim by their rules: say who asks, wait when told to, and never ask twice."""

from __future__ import annotations

import datetime
import json
import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import urlsplit

import pandas as pd

import evagents
from evagents.base.errors import InputError
from evagents.base.progress import task
from evagents.files.cache import Prepared, cache_folder, cached, fingerprint

if TYPE_CHECKING:
    from requests import Response

PAUSES_S = (5.0, 15.0, 30.0)
"""The waits before each retry when the server is busy."""
RATE_LIMIT_PAUSE_S = 30.0
"""The least wait after "too many requests"."""
LONGEST_PAUSE_S = 300.0
QUERY_TIMEOUT_S = 180
_BUSY = (429, 502, 503, 504)
_PUBLIC = {"overpass": "https://overpass-api.de/api", "nominatim": "https://nominatim.openstreetmap.org/"}


class Request(NamedTuple):
    """A question to "overpass" or "nominatim". `what` and `advice` go into the message if it fails."""

    service: str
    fields: dict[str, str]
    what: str
    advice: str


def osmnx_setting(name: str, default: Any) -> Any:
    """A setting that the user's program may have given osmnx. One that never imported osmnx has given none."""
    return getattr(sys.modules.get("osmnx.settings"), name, default)


def server(service: str) -> str:
    """The address of "overpass" or "nominatim": EVAGENTS_<SERVICE>_URL, or else the setting of osmnx."""
    return os.environ.get(f"EVAGENTS_{service.upper()}_URL") or osmnx_setting(f"{service}_url", _PUBLIC[service])


def ask(request: Request, usable: Callable[[object], list[Any] | None]) -> tuple[list[Any], str]:
    """What `usable` finds in the JSON reply, and the date of the download. Only such a reply is cached."""

    def parse(content: bytes) -> list[Any]:
        found = None
        with suppress(json.JSONDecodeError, UnicodeDecodeError, RecursionError):
            found = usable(json.loads(content))
        if found is None:
            raise InputError(f"{server(request.service)} did not reply with data. {request.advice}")
        return found

    def download() -> Prepared:
        content = _fetch(request)
        parse(content)
        return {"reply": pd.DataFrame({"content": [content], "date": [str(datetime.date.today())]})}, []

    reply = cached(fingerprint("download", server(request.service), request.fields), download)[0]["reply"].iloc[0]
    return parse(reply["content"]), reply["date"]


def _fetch(request: Request) -> bytes:
    import requests

    host = urlsplit(server(request.service)).netloc.rpartition("@")[2]
    # The time before which the server must not be asked outlives this process, which may be started again at once.
    embargo = cache_folder() / f"wait-{fingerprint(server(request.service))[:16]}"

    def failure(reason: str) -> InputError:
        return InputError(f"Could not download {request.what}: {reason} {request.advice}")

    wait = _seconds_left(embargo)
    for pause in (*PAUSES_S, 0.0):
        if wait > LONGEST_PAUSE_S:
            raise failure(f"{host} is busy, and asks to be left alone for {wait / 60:,.0f} minutes. Try again then.")
        if wait > 0:
            with task(f"{host} is busy; waiting {wait:.0f} s"):
                time.sleep(wait)
            with suppress(OSError):
                embargo.unlink()
        try:
            response = _send(request)
        except (requests.exceptions.ChunkedEncodingError, requests.ReadTimeout):
            raise failure(f"{host} did not finish its reply. Try again later.") from None
        except (OSError, ValueError):
            raise failure(f"{host or server(request.service)} cannot be reached. Offline?") from None
        if response.ok:
            return response.content
        if response.status_code not in _BUSY:
            raise failure(f"{host} refused it (HTTP {response.status_code} {response.reason}).")
        demanded = max(_retry_after(response), RATE_LIMIT_PAUSE_S if response.status_code == 429 else 0)
        wait = max(pause, demanded)
        if demanded:
            with suppress(OSError):
                embargo.parent.mkdir(parents=True, exist_ok=True)
                embargo.write_text(str(time.time() + demanded), encoding="utf-8")
    raise failure(f"{host} is busy (HTTP {response.status_code}, {len(PAUSES_S) + 1} tries). Try again later.")


def _send(request: Request) -> Response:
    import requests

    address = server(request.service).rstrip("/")
    options = {"timeout": (10, QUERY_TIMEOUT_S + 60), **osmnx_setting("requests_kwargs", {})}
    identity = f"evagents/{evagents.__version__} (simulation of electric-vehicle charging in cities)"
    options["headers"] = {"User-Agent": identity, "Accept-Language": "en", **options.get("headers", {})}
    if request.service == "overpass":
        return requests.post(f"{address.removesuffix('/interpreter')}/interpreter", data=request.fields, **options)
    fields = {**request.fields, "key": osmnx_setting("nominatim_key", None)}
    return requests.get(f"{address}/search", params=fields, **options)


def _retry_after(response: Response) -> float:
    """The seconds that a reply asks us to wait, given as a number or as a date."""
    asked = response.headers.get("Retry-After", "").strip()
    with suppress(ValueError):
        return float(asked) if asked.isdecimal() else parsedate_to_datetime(asked).timestamp() - time.time()
    return 0.0


def _seconds_left(embargo: Path) -> float:
    with suppress(OSError, ValueError):
        return float(embargo.read_text(encoding="utf-8")) - time.time()
    return 0.0
