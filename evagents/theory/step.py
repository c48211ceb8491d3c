"""The linear algebra of one Newton step within bounds."""

from __future__ import annotations

import numpy as np

from evagents.base.arrays import Floats, Ints
from evagents.base.compiling import compiled, vectorised

_DIRECT = 200
"""Up to this many free stations, a factorisation is the quickest solver."""


@compiled
def bounded_step(hessian: Floats, own: Floats, gradient: Floats, blocked: Ints, low: Floats, high: Floats) -> Floats:
    """Solve (hessian + diag own)·step = gradient; pin the stations that leave their bounds, and solve again."""
    n = len(own)
    step, pinned, free = np.zeros(n), blocked.copy(), np.empty(n, dtype=np.int64)
    diagonal = np.empty(n)
    for j in range(n):
        diagonal[j] = hessian[j, j]
        hessian[j, j] += own[j] + 1e-13 * hessian[j, j] + 1e-100
    start, column, value = _compress(hessian)
    right, inactive = np.empty(n), np.empty(n)
    for _ in range(4):
        size = 0
        for j in range(n):
            inactive[j] = step[j] if pinned[j] else 0.0
            free[size] = j
            size += not pinned[j]
        _multiply(start, column, value, inactive, pinned, right)
        for j in range(n):
            right[j] = 0.0 if pinned[j] else gradient[j] - right[j]
        if size == 0:
            break
        if size <= _DIRECT or not _conjugate_gradients(start, column, value, hessian, right, pinned):
            _factorise(hessian, free[:size], right)
        strayed = False
        for j in free[:size]:
            step[j] = min(max(right[j], low[j]), high[j])
            pinned[j] = step[j] != right[j]
            strayed |= pinned[j]
        if not strayed:
            break
    if not _dot(gradient, step) > 0:
        for j in range(n):
            step[j] = min(max(gradient[j] / hessian[j, j], low[j]), high[j])
    for j in range(n):
        hessian[j, j] = diagonal[j]
    return step


@compiled
def _factorise(matrix: Floats, free: Ints, right: Floats) -> None:
    """Replace the free entries of `right` by the solution, through LAPACK."""
    block, side = np.empty((len(free), len(free))), np.empty(len(free))
    for a in range(len(free)):
        side[a] = right[free[a]]
        for b in range(len(free)):
            block[a, b] = matrix[free[a], free[b]]
    solution = np.linalg.solve(block, side)
    for a in range(len(free)):
        right[free[a]] = solution[a]


@compiled
def _conjugate_gradients(start: Ints, column: Ints, value: Floats, matrix: Floats, right: Floats, pinned: Ints) -> bool:
    """The same by iteration, which is quick because only neighbours are coupled; False if it did not converge."""
    n = len(right)
    solution, residual, direction = np.zeros(n), right.copy(), np.zeros(n)
    scale, scaled, image = np.empty(n), np.empty(n), np.empty(n)
    for j in range(n):
        scale[j] = 1 / matrix[j, j]
    first = previous = np.inf
    for turn in range(n // 2):
        for j in range(n):
            scaled[j] = residual[j] * scale[j]
        error = _dot(residual, scaled)
        first = first if turn else error
        if error <= 1e-10 * first:
            for j in range(n):
                right[j] = solution[j]
            return True
        for j in range(n):
            direction[j] = scaled[j] + error / previous * direction[j]
        _multiply(start, column, value, direction, pinned, image)
        length, previous = error / _dot(direction, image), error
        for j in range(n):
            solution[j] += length * direction[j]
            residual[j] -= length * image[j]
    return False


@compiled
def _compress(matrix: Floats) -> tuple[Ints, Ints, Floats]:
    """The entries that are not zero, in compressed rows."""
    n, size = len(matrix), 0
    for j in range(n):
        for k in range(n):
            size += matrix[j, k] != 0
    start, column, value = np.zeros(n + 1, dtype=np.uint64), np.empty(size + 1, dtype=np.uint16), np.empty(size + 1)
    slot = np.uint64(0)
    for j in range(n):
        for k in range(n):
            column[slot], value[slot] = k, matrix[j, k]
            slot += np.uint64(matrix[j, k] != 0)
        start[j + 1] = slot
    return start, column, value


@vectorised
def _multiply(start: Ints, column: Ints, value: Floats, vector: Floats, pinned: Ints, out: Floats) -> None:
    for j in range(len(out)):
        total = 0.0
        if not pinned[j]:
            for k in range(start[j], start[j + 1]):
                total += value[k] * vector[column[k]]
        out[j] = total


@compiled
def _dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for j in range(len(one)):
        total += one[j] * other[j]
    return total
