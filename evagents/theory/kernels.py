"""The kernel K_ij = exp(−(κ_ij + price_j − the corner's least such cost)/ε), and the sums over it.

Small systems hold it whole and use BLAS. Large ones hold it for each corner's candidates only.
"""

from __future__ import annotations

import math

import numpy as np

from evagents.base.arrays import Floats, Ints
from evagents.base.compiling import compiled, vectorised
from evagents.routing.travel import Candidates

_FLOOR = -300.0
"""Exponents stop here: the weight is nil, and products of two are still not slow denormal numbers."""
_MINOR = 0.01
_LOG_2, _TAYLOR = math.log(2), tuple(1 / math.factorial(k) for k in range(12, -1, -1))


class FullKernel:
    """Every pair, as stations × corners."""

    def __init__(self, minutes: Floats, price: Floats, epsilon: float) -> None:
        self._minutes, self._values, self.least = minutes, np.empty(minutes.shape[::-1]), np.empty(len(minutes))
        gaps = _full_exponents(minutes, price, epsilon, self._values, self.least)
        exponentiate(self._values.reshape(-1))
        if gaps:
            self._values[np.isinf(minutes.T)] = 0

    def row_sums(self, weight: Floats) -> Floats:
        """Σ_j K_ij·weight_j."""
        return weight @ self._values

    def row_minutes(self, weight: Floats) -> Floats:
        """Σ_j K_ij·weight_j·κ_ij."""
        return _full_minutes(self._values, self._minutes, weight)

    def column_sums(self, scale: Floats) -> Floats:
        """Σ_i K_ij·scale_i."""
        return self._values @ scale

    def products(self, weight: Floats, total: Floats, scale: Floats, *, keep_minor: bool) -> Floats:
        """Σ_i scale_i·δ_ij·δ_ik, where δ_ij = K_ij·weight_j/total_i. Here minor shares always count in full."""
        return _full_products(self._values, weight, total, scale)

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
        return _row_sums(*self._rows, weight, None)

    def row_minutes(self, weight: Floats) -> Floats:
        return _row_sums(*self._rows, weight, self._pairs.minutes)

    def column_sums(self, scale: Floats) -> Floats:
        return _column_sums(*self._rows, scale, self._stations)

    def products(self, weight: Floats, total: Floats, scale: Floats, *, keep_minor: bool) -> Floats:
        """A minor share is dropped, or paired with its corner's main station alone: nearly linear work per corner."""
        sums = np.zeros((self._stations, self._stations))
        _products(*self._rows, weight, total, scale, keep_minor, sums)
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


@compiled
def _full_exponents(minutes: Floats, price: Floats, epsilon: float, exponent: Floats, least: Floats) -> bool:
    """Fill `exponent` and `least`; return whether any pair has no route."""
    least[:], scale, gaps = np.inf, 1 / epsilon, 0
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
def _full_minutes(values: Floats, minutes: Floats, weight: Floats) -> Floats:
    sums = np.empty(len(minutes))
    for i in range(len(minutes)):
        total = 0.0
        for j in range(len(weight)):
            total += values[j, i] * weight[j] * (minutes[i, j] if minutes[i, j] < np.inf else 0.0)
        sums[i] = total
    return sums


@vectorised
def _full_products(values: Floats, weight: Floats, total: Floats, scale: Floats) -> Floats:
    """In single precision, which is ample for a Newton step, and in blocks that stay in the fastest cache."""
    n, width, unit = len(weight), 256, max(scale.max(), 1e-300)
    root = np.sqrt(scale / unit) / total
    sums, block = np.zeros((n + 3, n + 3)), np.zeros((n + 3, width), dtype=np.float32)
    for first in range(0, len(root), width):
        part = root[first : first + width]
        for j in range(n):
            row, source, factor = block[j], values[j, first : first + width], weight[j]
            for i in range(len(part)):
                share = source[i] * factor * part[i]
                row[i] = share if share > 1e-18 else 0.0
            row[len(part) :] = 0
        for j in range(0, n, 2):
            for k in range(0, j + 1, 4):
                a = b = c = d = e = f = g = h = np.float32(0)
                for i in range(width):
                    x, y = block[j, i], block[j + 1, i]
                    p, q, r, s = block[k, i], block[k + 1, i], block[k + 2, i], block[k + 3, i]
                    a, b, c, d, e, f, g, h = (
                        a + x * p,
                        b + x * q,
                        c + x * r,
                        d + x * s,
                        e + y * p,
                        f + y * q,
                        g + y * r,
                        h + y * s,
                    )
                for offset, value in enumerate((a, b, c, d, e, f, g, h)):
                    sums[j + offset // 4, k + offset % 4] += value
    products = np.empty((n, n))
    for j in range(n):
        for k in range(j + 1):
            products[j, k] = products[k, j] = sums[j, k] * unit
    return products


@compiled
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


@compiled
def _row_sums(start: Ints, station: Ints, kernel: Floats, weight: Floats, factor: Floats | None) -> Floats:
    sums = np.empty(len(start) - 1)
    for i in range(len(sums)):
        total = 0.0
        for k in range(start[i], start[i + 1]):
            total += kernel[k] * weight[station[k]] * (1.0 if factor is None else factor[k])
        sums[i] = total
    return sums


@compiled
def _column_sums(start: Ints, station: Ints, kernel: Floats, scale: Floats, stations: int) -> Floats:
    sums = np.zeros(stations)
    for i in range(len(scale)):
        factor = scale[i]
        for k in range(start[i], start[i + 1]):
            sums[station[k]] += kernel[k] * factor
    return sums


@compiled
def _products(
    start: Ints, station: Ints, kernel: Floats, weight: Floats, total: Floats, scale: Floats, keep: bool, sums: Floats
) -> None:
    n = len(weight)
    share, major, index = np.empty(n + 1), np.empty(n + 1), np.empty(n + 1, dtype=np.uint16)
    for i in range(len(scale)):
        row, values = station[start[i] : start[i + 1]], kernel[start[i] : start[i + 1]]
        if scale[i] == 0 or len(row) == 0:
            continue
        majors, main, cut, per_total = 0, 0, min(_MINOR, 0.5 / len(row)), 1 / total[i]
        for k in range(len(row)):
            delta = values[k] * weight[row[k]] * per_total
            major[majors], index[majors] = delta, row[k]
            majors += delta >= cut
            share[k] = 0.0 if delta >= cut else delta
        for a in range(majors):
            if major[a] > major[main]:
                main = a
            sums[index[a], index[a]] += 0.5 * scale[i] * major[a] ** 2
            for b in range(a):
                sums[index[a], index[b]] += scale[i] * major[a] * major[b]
        hub, factor = sums[index[main]], scale[i] * keep
        for k in range(len(row)):
            hub[row[k]] += factor * share[k]
    # Add the transpose, a tile at a time to stay in the cache.
    for left in range(0, n, 32):
        for j in range(left, n):
            for k in range(left, min(left + 32, j + 1)):
                sums[j, k] = sums[k, j] = sums[j, k] + sums[k, j]
