"""Roads, chargers and place outlines from OpenStreetMap, through osmnx, with bounded retries."""

from __future__ import annotations

import os
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import urlsplit

import pandas as pd

from evagents.base import limits
from evagents.base.errors import InputError
from evagents.files.reader import from_frame
from evagents.files.table import Table
from evagents.inputs.geography import area_km2
from evagents.inputs.roads import tags as meaning
from evagents.inputs.roads.osm import Way

PAUSES_S = (2.0, 8.0, 20.0)
"""The waits before each retry when the server is busy."""
_ROADS_FILE = 'Download an extract (.osm.pbf) and give it as [roads] file = "…".'
_STATIONS_FILE = 'Give a register or a list as [stations] file = "…".'


class _Busy(Exception):
    """The server asked us to come back; the argument is its status, and the seconds that it asked for."""


class _Partial(Exception):
    """The server gave up part-way, and said so in a remark."""


def server(service: str) -> str:
    """The address of "overpass" or "nominatim": EVAGENTS_<SERVICE>_URL, or else the setting of osmnx."""
    import osmnx

    return os.environ.get(f"EVAGENTS_{service.upper()}_URL") or getattr(osmnx.settings, f"{service}_url")


def _inspect(response: Any, **_: Any) -> None:
    """Raise before osmnx sees a reply that it would retry for ever, or accept though incomplete."""
    if response.status_code in (429, 502, 503, 504):
        asked = response.headers.get("Retry-After", "")
        raise _Busy(response.status_code, min(int(asked), 60) if asked.isdigit() else None)
    response.raise_for_status()
    if not response.is_redirect and b'"remark"' in response.content and (remark := response.json().get("remark")):
        raise _Partial(remark)


@contextmanager
def _settings(service: str) -> Iterator[None]:
    from osmnx import settings

    ours = {
        f"{service}_url": server(service),
        "requests_kwargs": {**settings.requests_kwargs, "hooks": {"response": _inspect}},
        "useful_tags_way": list(meaning.WAY_KEYS),
        "all_oneway": True,  # each way once, with its own oneway tag, which tags.py interprets
        "use_cache": False,
        "overpass_rate_limit": False,
        "doh_url_template": None,
    }
    before, resolver = {name: getattr(settings, name) for name in ours}, socket.getaddrinfo
    vars(settings).update(ours)
    try:
        yield
    finally:
        vars(settings).update(before)
        socket.getaddrinfo = resolver  # osmnx replaces it


def _fetch(service: str, what: str, advice: str, job: Callable[[], Any]) -> Any:
    import requests

    url = server(service)
    address = urlsplit(url)
    try:
        # Without a network osmnx can wait minutes for a connection, so knock first.
        if not requests.utils.get_environ_proxies(url):
            port = address.port or (443 if address.scheme == "https" else 80)
            socket.create_connection((address.hostname, port), timeout=5).close()
        for pause in (*PAUSES_S, None):
            try:
                with _settings(service):
                    return job()
            except _Busy as busy:
                status, asked = busy.args
                if pause is None:
                    tries = len(PAUSES_S) + 1
                    raise InputError(
                        f"Could not download {what}: {address.netloc} is busy (HTTP {status}, {tries} tries). "
                        f"Try again later. {advice}"
                    ) from None
                time.sleep(pause if asked is None else asked)
    except _Partial as partial:
        raise InputError(
            f'The download of {what} is incomplete: "{partial}". Choose a smaller area. {advice}'
        ) from None
    except (requests.HTTPError, requests.JSONDecodeError) as error:
        raise InputError(f"Could not download {what}: {error}. {advice}") from None
    except OSError:
        raise InputError(f"Could not download {what}: {address.netloc} cannot be reached. Offline? {advice}") from None


def _nothing_found(error: Exception, service: str, advice: str) -> None:
    """osmnx raises one error for a reply without data, and for one that is not JSON."""
    if isinstance(error, InputError) or type(error).__name__ not in ("InsufficientResponseError", "TypeError"):
        raise error
    if "responded" in str(error):
        raise InputError(f"{server(service)} did not reply with data. {advice}") from None


def place_outline(place: str) -> Any:
    """The polygon of a place name."""
    import osmnx

    try:
        return _fetch("nominatim", f'"{place}"', _ROADS_FILE, lambda: osmnx.geocode_to_gdf(place)).union_all()
    except (ValueError, TypeError) as error:
        _nothing_found(error, "nominatim", _ROADS_FILE)
        raise InputError(f'OpenStreetMap has no area named "{place}". Add the country, or give a bbox.') from None


def download_ways(area: Any) -> list[Way]:
    """The roads in a polygon."""
    import osmnx

    limits.enforce("Square kilometres to download", area_km2(area), limits.DOWNLOAD_KM2, _ROADS_FILE)
    roads = f'["highway"~"^({"|".join(meaning.DEFAULT_KPH)})$"]'

    def job() -> Any:
        return osmnx.graph_from_polygon(area, custom_filter=roads, simplify=False, retain_all=True)

    try:
        graph = _fetch("overpass", "the roads", _ROADS_FILE, job)
    except ValueError as error:
        if "no graph nodes" not in str(error):
            _nothing_found(error, "overpass", _ROADS_FILE)
        return []
    nodes = {node: (node, data["x"], data["y"]) for node, data in graph.nodes(data=True)}
    ways = []
    for u, v, data in graph.edges(data=True):
        # osmnx has turned these ways round, and left their tag as it was.
        ends = (v, u) if data.get("oneway") in ("-1", "reverse", "T") else (u, v)
        ways.append(Way({key: data[key] for key in meaning.WAY_KEYS if key in data}, [nodes[end] for end in ends]))
    return ways


def download_chargers(area: Any) -> Table:
    """The charging stations in a polygon, with their tags."""
    import osmnx

    limits.enforce("Square kilometres to download", area_km2(area), limits.DOWNLOAD_KM2, _STATIONS_FILE)

    def job() -> Any:
        return osmnx.features_from_polygon(area, {"amenity": "charging_station"})

    try:
        features = _fetch("overpass", "the chargers", _STATIONS_FILE, job)
    except ValueError as error:
        _nothing_found(error, "overpass", _STATIONS_FILE)
        raise InputError(f"OpenStreetMap has no chargers on these roads. {_STATIONS_FILE}") from None
    ids = pd.Series([f"{kind}/{number}" for kind, number in features.index], index=features.index)
    return from_frame("OpenStreetMap", features.assign(id=ids))
