"""The settings of compiled code."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import caching, cgutils
from numba.extending import intrinsic

from evagents.base.notices import announce_compiling, notice

Function = TypeVar("Function", bound=Callable[..., Any])


_PATIENCE_S = 60
"""How long to wait for another process that is compiling the same function."""


class _DiskCache(caching.FunctionCache):
    """Numba's cache, except that processes share the compiling, and a full disk or a damaged entry only costs time."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._name_on_disk = f"{function.__module__}.{function.__name__}"
        self._lock: Any = None

    def load_overload(self, sig: object, target_context: object) -> object:
        found = self._load(sig, target_context)
        if found is None:
            announce_compiling()
            self._take_turn()
            found = self._load(sig, target_context)
            if found is not None:
                self._end_turn()
        return found

    def save_overload(self, sig: object, data: object) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)
        self._end_turn()

    def _load(self, sig: object, target_context: object) -> object:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # Unpickling damaged bytes can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def _take_turn(self) -> None:
        from filelock import FileLock

        with suppress(OSError, NotImplementedError):
            self._lock = FileLock(Path(self.cache_path, f"{self._name_on_disk}.lock"), timeout=_PATIENCE_S)
            self._lock.acquire()

    def _end_turn(self) -> None:
        if self._lock is not None:
            self._lock.release()


class _NoCache(caching.NullCache):
    """Stands in where neither the package's folder nor the user's can be written to."""

    def load_overload(self, sig: object, target_context: object) -> None:
        notice(
            "Compiling for this machine. To do that only once, set NUMBA_CACHE_DIR to a folder that you can write to."
        )


def _jit(function: Function, *, cache: bool = True, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher: Any = numba.njit(**options)(function)
    # With NUMBA_DISABLE_JIT the function comes back as it is.
    if cache and dispatcher is not function:
        try:
            dispatcher._cache = _DiskCache(function)
        except (RuntimeError, OSError):
            dispatcher._cache = _NoCache()
    return cast(Function, dispatcher)


def compiled(function: Function) -> Function:
    """Compile with Numba: cached on disk, and free of the GIL so that threads use every core."""
    return _jit(function)


def vectorised(function: Function) -> Function:
    """Compile a loop whose sums may be taken in any order, so that it can use vector instructions."""
    return _jit(function, fastmath={"reassoc", "contract"})


def without_arrays(function: Function) -> Function:
    """Compile a loop that makes no arrays, without the reference counts that would take most of its time."""
    return _jit(function, _nrt=False)


def inlined(function: Function) -> Function:
    """Compile a small rule that makes no arrays, and is pasted into the compiled loops that call it."""
    return _jit(function, _nrt=False, forceinline=True)


def pasted(function: Function) -> Function:
    """Compile a step that only compiled code calls. It is pasted into its callers, and cached with them."""
    return _jit(function, cache=False, _nrt=False, forceinline=True, no_cpython_wrapper=True)


def for_python(step: Function) -> Function:
    """A `pasted` step as Python can call it. It is compiled apart, so only those who call it wait for that."""
    return inlined(getattr(step, "py_func", step))


def typed_as(function: Function, *example: Any) -> Function:
    """The compiled function for arguments of exactly these types. It skips their check, which is most of a call."""
    dispatcher: Any = function
    return dispatcher.compile(tuple(map(numba.typeof, example))) if hasattr(dispatcher, "compile") else function


def _prefetch(_: Any, array: Any, index: Any) -> Any:
    """In compiled code: start loading array[index] into the cache. An index past the end is harmless."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        flags = [cgutils.int32_t(flag) for flag in (0, 3, 1)]  # to read, to keep, as data
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        builder.call(builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind), [address, *flags])
        return context.get_dummy_value()

    return numba.void(array, numba.int64), generate


prefetch: Any = intrinsic(_prefetch)
