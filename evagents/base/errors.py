"""The errors that evagents raises, and the checks on plain arguments."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any


class InputError(ValueError):
    """The input is wrong; the message says where, and what to do."""


class ConvergenceError(RuntimeError):
    """A solver did not reach its stated accuracy, so there is no result."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest known word, or all of them."""
    names = [str(name) for name in known]
    near = difflib.get_close_matches(str(word).lower(), names, n=1, cutoff=0.6)
    return f'Did you mean "{near[0]}"?' if near else f"Choose from: {', '.join(names[:30])}."


def one_of(name: str, value: Any, known: Iterable[str]) -> str:
    """Return `value` if it is one of the known words."""
    names = list(known)
    if not isinstance(value, str) or value not in names:
        raise InputError(f"{name} is {value!r}. {suggest(value, names)}")
    return value


def number(name: str, value: Any, *, zero: bool = False, infinite: bool = False) -> float:
    """Return `value` as a float if it is positive (or zero, or infinite, where allowed)."""
    real = isinstance(value, Real) and not isinstance(value, bool)
    if not real or not (value > 0 or (zero and value == 0)) or (math.isinf(value) and not infinite):
        raise InputError(f"{name} is {value!r}; give a number {'of 0 or more' if zero else 'above 0'}.")
    return float(value)


def finite(name: str, value: Any) -> float:
    """Return `value` as a float if it is a finite number of either sign."""
    if not isinstance(value, Real) or isinstance(value, bool) or not math.isfinite(value):
        raise InputError(f"{name} is {value!r}; give a finite number.")
    return float(value)


def whole(name: str, value: Any, least: int = 1) -> int:
    """Return `value` as an int if it is a whole number of at least `least`."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name} is {value!r}; give a whole number of {least} or more.")
    return int(value)


def count(n: float, noun: str) -> str:
    """Words for messages: "1 row", "1,200 rows"."""
    return f"{n:,.0f} {noun}{'' if round(n) == 1 else 's'}"
