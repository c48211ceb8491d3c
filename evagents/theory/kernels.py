"""The kernel K_ij = exp(−(κ_ij + price_j − the corner's least such cost)/ε), and the sums over it.

Small systems hold it whole and use BLAS. Large ones hold it for each corner's candidates only.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from evagents.base.arrays import Floats, Ints
from evagents.base.compiling import vectorised, without_arrays
from evagents.routing.travel import Candidates

_FLOOR = -300.0
"""Exponents stop here: the weight is nil, and products of two are still not slow denormal numbers."""
_MINOR, _BLOCK = 0.01, 256
_LOG_2, _TAYLOR = math.log(2), tuple(1 / math.factorial(k) for k in range(12, -1, -1))


class _Scratch(NamedTuple):
    """Room for one corner: its minor shares by pair, and its major shares with their stations."""

    minor: Floats
    major: Floats
    major_station: Ints


class FullKernel:
    """Every pair, as stations × corners."""

    def __init__(self, minutes: Floats, price: Floats, epsilon: float) -> None:
        self._minutes, self._values, self.least = minutes, np.empty(minutes.shape[::-1]), np.empty(len(minutes))
        self.least.fill(np.inf)
        gaps = _full_exponents(minutes, price, epsilon, self._values, self.least)
        exponentiate(self._values.reshape(-1))
        if gaps:
            self._values[np.isinf(minutes.T)] = 0

    def row_sums(self, weight: Floats) -> Floats:
        """Σ_j K_ij·weight_j."""
        return weight @ self._values

    def row_minutes(self, weight: Floats) -> Floats:
        """Σ_j K_ij·weight_j·κ_ij."""
        sums = np.empty(len(self._minutes))
        _full_minutes(self._values, self._minutes, weight, sums)
        return sums

    def column_sums(self, scale: Floats) -> Floats:
        """Σ_i K_ij·scale_i."""
        return self._values @ scale

    def products(self, weight: Floats, total: Floats, scale: Floats, *, keep_minor: bool) -> Floats:
        """Σ_i scale_i·δ_ij·δ_ik, where δ_ij = K_ij·weight_j/total_i. Here minor shares always count in full."""
        n, unit = len(weight), max(scale.max(), 1e-300)
        # Three spare rows let the loop take stations two by four.
        sums, block = np.zeros((n + 3, n + 3)), np.zeros((n + 3, _BLOCK), dtype=np.float32)
        _full_products(self._values, weight, np.sqrt(scale / unit) / total, block, sums)
        return sums[:n, :n] * unit

    def entries(self) -> tuple[Ints, Ints, Floats]:
        """Corner, station and K of each pair."""
        station, corner = np.nonzero(self._values)
        return corner, station, self._values[station, corner]

    def minutes(self) -> Floats:
        """κ of each pair, in the order of `entries`."""
        return self._minutes.T[self._values != 0]


class ListedKernel:
    """The candidate pairs, with the methods of FullKernel."""

    def __init__(self, pairs: Candidates, price: Floats, epsilon: float) -> None:
        self._pairs, self._stations = pairs, len(price)
        values, self.least = np.empty(len(pairs.minutes)), np.empty(len(pairs.floor))
        _exponents(pairs.start, pairs.station, pairs.minutes, price, epsilon, values, self.least)
        exponentiate(values)
        self._rows = pairs.start, pairs.station, values

    def row_sums(self, weight: Floats) -> Floats:
        sums = np.empty(len(self.least))
        _row_sums(*self._rows, weight, sums)
        return sums

    def row_minutes(self, weight: Floats) -> Floats:
        sums = np.empty(len(self.least))
        _row_minutes(*self._rows, weight, self._pairs.minutes, sums)
        return sums

    def column_sums(self, scale: Floats) -> Floats:
        sums = np.zeros(self._stations)
        _column_sums(*self._rows, scale, sums)
        return sums

    def products(self, weight: Floats, total: Floats, scale: Floats, *, keep_minor: bool) -> Floats:
        """A minor share is dropped, or paired with its corner's main station alone: nearly linear work per corner."""
        sums = np.zeros((self._stations, self._stations))
        share, major = np.empty((2, self._stations + 1))
        scratch = _Scratch(share, major, np.empty(self._stations + 1, dtype=np.uint16))
        _products(*self._rows, weight, total, scale, keep_minor, scratch, sums)
        _add_transpose(sums)
        return sums

    def entries(self) -> tuple[Ints, Ints, Floats]:
        return self._pairs.corner, self._pairs.station, self._rows[2]

    def minutes(self) -> Floats:
        return self._pairs.minutes


@vectorised
def exponentiate(values: Floats) -> None:
    """exp in place, from _FLOOR to 0 and to 1e-13 relative. NumPy's is three times slower without AVX-512."""
    for k in range(len(values)):
        halvings = np.int32(0.5 - values[k] / _LOG_2)
        rest, series = values[k] + halvings * _LOG_2, 0.0
        for term in _TAYLOR:
            series = series * rest + term
        values[k] = series * np.int64((1023 - halvings) << 52).view(np.float64)


@without_arrays
def _full_exponents(minutes: Floats, price: Floats, epsilon: float, exponent: Floats, least: Floats) -> bool:
    """Fill `exponent`, and lower `least` from inf; return whether any pair has no route."""
    scale, gaps = 1 / epsilon, 0
    for first in range(0, len(least), 64):
        block = minutes[first : first + 64]
        for j in range(len(price)):
            row, extra = exponent[j, first : first + 64], price[j]
            for i in range(len(block)):
                row[i] = block[i, j] + extra
    for j in range(len(price)):
        row = exponent[j]
        for i in range(len(least)):
            least[i] = min(least[i], row[i])
            gaps += row[i] == np.inf
    for i in range(len(least)):
        least[i] = least[i] if least[i] < np.inf else 0.0
    for j in range(len(price)):
        row = exponent[j]
        for i in range(len(least)):
            row[i] = max((least[i] - row[i]) * scale, _FLOOR)
    return gaps > 0


@vectorised
def _full_minutes(values: Floats, minutes: Floats, weight: Floats, sums: Floats) -> None:
    for i in range(len(minutes)):
        total = 0.0
        for j in range(len(weight)):
            total += values[j, i] * weight[j] * (minutes[i, j] if minutes[i, j] < np.inf else 0.0)
        sums[i] = total


@vectorised
def _full_products(values: Floats, weight: Floats, root: Floats, block: Floats, sums: Floats) -> None:
    """Σ_i x_ij·x_ik for x_ij = K_ij·weight_j·root_i.

    In single precision, which is ample for a Newton step, and in blocks of corners that stay in the fastest cache.
    """
    n = len(weight)
    for first in range(0, len(root), _BLOCK):
        size = min(_BLOCK, len(root) - first)
        for j in range(n):
            for i in range(np.uint64(size)):
                share = values[j, np.uint64(first) + i] * weight[j] * root[np.uint64(first) + i]
                block[j, i] = share if share > 1e-18 else 0.0
            for rest in range(size, _BLOCK):
                block[j, rest] = 0.0
        for j in range(0, n, 2):
            for k in range(0, j + 1, 4):
                # Eight sums at once, so that each value that is loaded serves several.
                x0 = x1 = x2 = x3 = y0 = y1 = y2 = y3 = np.float32(0)
                for corner in range(_BLOCK):
                    x, y = block[j, corner], block[j + 1, corner]
                    x0, y0 = x0 + x * block[k, corner], y0 + y * block[k, corner]
                    x1, y1 = x1 + x * block[k + 1, corner], y1 + y * block[k + 1, corner]
                    x2, y2 = x2 + x * block[k + 2, corner], y2 + y * block[k + 2, corner]
                    x3, y3 = x3 + x * block[k + 3, corner], y3 + y * block[k + 3, corner]
                upper, lower = (x0, x1, x2, x3), (y0, y1, y2, y3)
                for offset in range(4):
                    sums[j, k + offset] += upper[offset]
                    sums[j + 1, k + offset] += lower[offset]
    for j in range(n):
        for k in range(j):
            sums[k, j] = sums[j, k]


@without_arrays
def _exponents(
    start: Ints, station: Ints, minutes: Floats, price: Floats, epsilon: float, exponent: Floats, least: Floats
) -> None:
    scale = 1 / epsilon
    for i in range(len(least)):
        best = np.inf
        for k in range(start[i], start[i + 1]):
            exponent[k] = minutes[k] + price[station[k]]
            best = min(best, exponent[k])
        for k in range(start[i], start[i + 1]):
            exponent[k] = max((best - exponent[k]) * scale, _FLOOR)
        least[i] = best if best < np.inf else 0.0


@without_arrays
def _row_sums(start: Ints, station: Ints, kernel: Floats, weight: Floats, sums: Floats) -> None:
    for i in range(len(sums)):
        total = 0.0
        for k in range(start[i], start[i + 1]):
            total += kernel[k] * weight[station[k]]
        sums[i] = total


@without_arrays
def _row_minutes(start: Ints, station: Ints, kernel: Floats, weight: Floats, minutes: Floats, sums: Floats) -> None:
    for i in range(len(sums)):
        total = 0.0
        for k in range(start[i], start[i + 1]):
            total += kernel[k] * weight[station[k]] * minutes[k]
        sums[i] = total


@without_arrays
def _column_sums(start: Ints, station: Ints, kernel: Floats, scale: Floats, sums: Floats) -> None:
    for i in range(len(scale)):
        factor = scale[i]
        for k in range(start[i], start[i + 1]):
            sums[station[k]] += kernel[k] * factor


@without_arrays
def _products(
    start: Ints,
    station: Ints,
    kernel: Floats,
    weight: Floats,
    total: Floats,
    scale: Floats,
    keep_minor: bool,
    scratch: _Scratch,
    sums: Floats,
) -> None:
    """Add each pair of stations once to `sums`, which `_add_transpose` completes."""
    minor, major, major_station = scratch
    for i in range(len(scale)):
        first, size = start[i], start[i + 1] - start[i]
        if scale[i] == 0 or size == 0:
            continue
        majors, main, cut, per_total = 0, 0, min(_MINOR, 0.5 / size), 1 / total[i]
        for k in range(size):
            share = kernel[first + k] * weight[station[first + k]] * per_total
            major[majors], major_station[majors] = share, station[first + k]
            majors += share >= cut
            minor[k] = 0.0 if share >= cut else share
        for a in range(majors):
            if major[a] > major[main]:
                main = a
            sums[major_station[a], major_station[a]] += 0.5 * scale[i] * major[a] * major[a]
            for b in range(a):
                sums[major_station[a], major_station[b]] += scale[i] * major[a] * major[b]
        hub, factor = major_station[main], scale[i] * keep_minor
        for k in range(size):
            sums[hub, station[first + k]] += factor * minor[k]


@without_arrays
def _add_transpose(sums: Floats) -> None:
    """A tile at a time, to stay in the cache."""
    for left in range(0, len(sums), 32):
        for j in range(left, len(sums)):
            for k in range(left, min(left + 32, j + 1)):
                sums[j, k] = sums[k, j] = sums[j, k] + sums[k, j]
