"""A short cut that settles nearly every choice from a compact copy of the head of the corner's shortlist.

The copy is rounded, so a draw that falls near the border between two stations is left to the exact rule. No choice
changes.
"""

from __future__ import annotations

import numpy as np

from evagents.agents.rules.signs import Signs
from evagents.base.arrays import Floats, Index, Ints, Record, Records
from evagents.base.compiling import pasted, prefetch, without_arrays

_BLOCK, _SIZE = 8, 32
_HEAD = np.dtype([("kernel", "f4", _SIZE), ("station", "u2", _SIZE), ("tail", "f8")])
"""As in `Shortlists`; `tail` is that of the last station here."""
_ROUNDING, _LEAST_TOTAL = 1e-6, 1e-25
NO_HEADS = np.zeros(0, _HEAD)
UNSETTLED = -1


def heads_of(start: Ints, station: Ints, kernel: Floats, tail: Floats) -> Records:
    """A head for each corner; none at all where the lists are too short for that to pay."""
    if len(station) < _SIZE / 2 * len(start):
        return NO_HEADS
    heads = np.zeros(len(start) - 1, _HEAD)
    _fill(heads, start, station, kernel, tail)
    return heads


@without_arrays
def _fill(heads: Records, start: Ints, station: Ints, kernel: Floats, tail: Floats) -> None:
    for corner in range(len(heads)):
        head, first = heads[corner], np.int64(start[corner])
        for k in range(min(int(np.int64(start[corner + 1]) - first), _SIZE)):
            head.kernel[k], head.station[k], head.tail = kernel[first + k], station[first + k], tail[first + k]


@pasted
def preload_head(heads: Records, corner: int) -> None:
    """Fetch all of a corner's head from memory, 64 bytes at a time."""
    head = heads[corner]
    for offset in (0, 16, 32, 48, 49):
        prefetch(head.kernel, offset)


@pasted
def _weigh_block(head: Record, signs: Signs, first: int) -> float:
    """The running sums of one block's weights; returns their total. The processor adds up all blocks side by side."""
    total = 0.0
    for k in range(first, first + _BLOCK):
        total += head.kernel[k] * signs.weight[head.station[k]]
        signs.scratch[k] = total
    return total


@pasted
def pick_from_head(heads: Records, signs: Signs, corner: Index, draw: float) -> int:
    """The place in its list of the station on which the draw falls, or UNSETTLED."""
    head, running = heads[corner], signs.scratch
    one = _weigh_block(head, signs, 0)
    two = one + _weigh_block(head, signs, _BLOCK)
    three = two + _weigh_block(head, signs, 2 * _BLOCK)
    total = three + _weigh_block(head, signs, 3 * _BLOCK)
    lowest = (draw - _ROUNDING) * total
    highest = (draw + _ROUNDING) * (total + head.tail * signs.rule[0].heaviest)
    first = _BLOCK * (int(one <= lowest) + int(two <= lowest) + int(three <= lowest))
    before = max(one * (one <= lowest), two * (two <= lowest), three * (three <= lowest))
    place = np.uint64(first)
    for k in range(_BLOCK - 1):
        place += np.uint64(before + running[np.uint64(first + k)] <= lowest)
    settled = total > _LEAST_TOTAL and before + running[place] > highest
    return int(np.int64(place)) if settled else UNSETTLED
