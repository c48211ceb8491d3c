"""The extract or download that land use comes from. It is opened only for what the cache does not hold."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from pathlib import Path

import pandas as pd

from evagents.base.errors import InputError
from evagents.files.cache import Prepared, cached, fingerprint
from evagents.files.source import sha256
from evagents.inputs.roads import download, osm
from evagents.inputs.roads.features import FeatureCollector
from evagents.inputs.roads.roads import Roads
from evagents.scenario import road_keys

_LAYOUT = 1
"""Part of the cache's key: raise it when the same map is to give other tables."""
_RAW = ("pbf", "osm", "json")


class MapSource:
    """The features around some roads: those of the `other` extract, else of the roads' own extract or download.

    `collected` is what the pass over the roads has gathered, if there was one.
    """

    def __init__(
        self,
        section: road_keys.Roads,
        roads: Roads,
        other: Path | None = None,
        collected: FeatureCollector | None = None,
    ) -> None:
        self.roads = roads
        self._file = other or (None if roads.from_graph else section.file)
        self._downloads = not (self._file or roads.from_graph)
        self.name = self._file.name if self._file else download.SOURCE if self._downloads else "The graph"
        self.failure: str | None = None
        """Why the download failed, if it did."""
        if other and osm.road_file_kind(other) not in _RAW:
            raise InputError(f"demand.land_use: {other.name} is no OpenStreetMap extract. Give .osm.pbf or .osm.")
        origin = sha256(other) if other else None
        self.key = fingerprint("features", _LAYOUT, roads.key, other and other.name, origin)
        if collected is not None and collected.has_read:
            self.features = cached(self.key, lambda: ({"features": collected.finish()}, []))[0]["features"]

    @cached_property
    def features(self) -> pd.DataFrame:
        """As `FeatureCollector.finish` gives them; none for a graph or a layer of lines."""
        try:
            return cached(self.key, self._read)[0]["features"]
        except InputError as error:
            if not self._downloads:
                raise
            self.failure = str(error)
            return FeatureCollector().finish()

    def _read(self) -> Prepared:
        collector = FeatureCollector()
        if self._downloads:
            download.download_features(self.roads.plane.unproject(self.roads.outline), collector)
        elif self._file and osm.road_file_kind(self._file) in _RAW:
            osm.read_ways(self._file, self.roads.extent, collector)
        return {"features": collector.finish()}, []

    def derived(self, name: str, derive: Callable[[pd.DataFrame], Prepared], *options: object) -> Prepared:
        """Tables made from the features. They are cached, unless the download failed."""

        def prepare() -> Prepared:
            features = self.features
            if self.failure:
                raise _NotDownloadedError
            return derive(features)

        try:
            return cached(fingerprint(name, self.key, options), prepare)
        except _NotDownloadedError:
            return derive(self.features)


class _NotDownloadedError(Exception):
    """Keeps what was made without the features out of the cache."""
