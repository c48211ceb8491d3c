"""The linear algebra of one Newton step within bounds.

The compiled loops make no arrays and call no library, since either would take seconds to compile.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from evagents.base.arrays import Floats, Ints
from evagents.base.compiling import vectorised, without_arrays

_DIRECT = 200
"""Up to this many free stations, a factorisation is the quickest solver."""


def bounded_step(hessian: Floats, own: Floats, gradient: Floats, blocked: Ints, low: Floats, high: Floats) -> Floats:
    """Solve (hessian + diag own)·step = gradient; pin the stations that leave their bounds, and solve again."""
    step, pinned, sparse = np.zeros(len(own)), blocked.copy(), None
    for _ in range(4):
        (free,) = (~pinned).nonzero()
        if len(free) <= _DIRECT:
            solution = np.empty(len(free))
            _factorise(hessian, own, gradient, step, free, np.empty((len(free), len(free))), solution)
        else:
            sparse = sparse or _compressed(hessian)
            solution = _iterate(hessian, sparse, own, gradient, step, pinned)
        if not _take(solution, free, low, high, step, pinned):
            break
    if gradient @ step > 0:
        return step
    return np.clip(gradient / (hessian.diagonal() + own + 1e-100), low, high)


@without_arrays
def _take(solution: Floats, free: Ints, low: Floats, high: Floats, step: Floats, pinned: Ints) -> bool:
    """Copy the solution into `step` within the bounds. Those who strayed are pinned; say whether any did."""
    strayed = False
    for a in range(len(free)):
        j = free[a]
        step[j] = solution[a]
        if solution[a] < low[j] or solution[a] > high[j]:
            step[j] = low[j] if solution[a] < low[j] else high[j]
            pinned[j] = strayed = True
    return strayed


@vectorised
def _factorise(
    hessian: Floats, own: Floats, gradient: Floats, step: Floats, free: Ints, block: Floats, solution: Floats
) -> None:
    """Solve for the free stations, given the others' steps, by Gaussian elimination in the upper half of `block`."""
    size = len(free)
    for a in range(size):
        step[free[a]] = 0.0
    for a in range(size):
        j, pushed = free[a], 0.0
        for k in range(len(step)):
            pushed += hessian[j, k] * step[k]
        solution[a] = gradient[j] - pushed
        for b in range(a, size):
            block[a, b] = hessian[j, free[b]]
        block[a, a] += own[j] + 1e-13 * block[a, a] + 1e-100
    for a in range(size):
        for b in range(a + 1, size):
            if block[a, b] != 0:
                factor = block[a, b] / block[a, a]
                solution[b] -= factor * solution[a]
                for c in range(np.uint64(b), np.uint64(size)):
                    block[b, c] -= factor * block[a, c]
    for a in range(size - 1, -1, -1):
        for b in range(a + 1, size):
            solution[a] -= block[a, b] * solution[b]
        solution[a] /= block[a, a]


class _Rows(NamedTuple):
    """The entries of a matrix that are not zero, in compressed rows."""

    start: Ints
    column: Ints
    value: Floats


def _iterate(hessian: Floats, rows: _Rows, own: Floats, gradient: Floats, step: Floats, pinned: Ints) -> Floats:
    """The same by conjugate gradients, which are quick because only neighbours are coupled; by LAPACK if they stall."""
    free, image = ~pinned, np.empty(len(own))
    extra = own + 1e-13 * hessian.diagonal() + 1e-100
    _multiply(*rows, step * pinned, pinned, image)
    right = (gradient - image) * free
    scale, solution, direction = 1 / (hessian.diagonal() + extra), np.zeros(len(own)), np.zeros(len(own))
    residual, first, previous = right.copy(), right @ (right * scale), np.inf
    for _ in range(len(own) // 2):
        scaled = residual * scale
        error = float(residual @ scaled)
        if error <= 1e-10 * first:
            return solution[free]
        direction = scaled + error / previous * direction
        _multiply(*rows, direction, pinned, image)
        image += extra * direction
        length, previous = error / (direction @ image), error
        solution += length * direction
        residual -= length * image
    return np.linalg.solve(hessian[np.ix_(free, free)] + np.diag(extra[free]), right[free])


def _compressed(matrix: Floats) -> _Rows:
    # Untouched memory costs nothing, so there is room for every entry, and one more for the loop to write to.
    rows = _Rows(np.zeros(len(matrix) + 1, np.uint64), np.empty(matrix.size + 1, np.uint16), np.empty(matrix.size + 1))
    _compress(matrix, *rows)
    return rows


@without_arrays
def _compress(matrix: Floats, start: Ints, column: Ints, value: Floats) -> None:
    slot = np.uint64(0)
    for j in range(len(matrix)):
        for k in range(len(matrix)):
            column[slot], value[slot] = k, matrix[j, k]
            slot += np.uint64(matrix[j, k] != 0)
        start[j + 1] = slot


@vectorised
def _multiply(start: Ints, column: Ints, value: Floats, vector: Floats, pinned: Ints, out: Floats) -> None:
    for j in range(len(out)):
        total = 0.0
        if not pinned[j]:
            for k in range(start[j], start[j + 1]):
                total += value[k] * vector[column[k]]
        out[j] = total
