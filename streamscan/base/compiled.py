"""The decorators behind every compiled kernel.

numba checks a cached kernel against its own file only, so it would miss a change to a helper that was
compiled into it. Here the cache is stamped with the content of every file that holds compiled code.
"""

from __future__ import annotations

import hashlib
import logging
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import sigutils
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc

log = logging.getLogger(__name__)

# Kernels guard their own divisions. Python's check for zero would put a branch into each one.
# They create no arrays, so they count no references, and numba's runtime need not be compiled at each start.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}

_njit: Any = numba.njit  # its stubs leave out the options that spare wrappers and reference counts
intrinsic: Any = numba.extending.intrinsic
"""Untyped, as a type checker would take the typing context for an argument that callers must pass."""
ZERO: Any = np.int64(0)
"""For a variable that is passed to a helper. Given a literal 0, numba compiles the helper once more for it."""


def compiled(function: Callable[..., Any]) -> Any:
    """A kernel that Python calls: it releases the GIL and is cached on disk."""
    kernel = _njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    _cache_on_disk(kernel, function)
    return kernel


def helper(function: Callable[..., Any], **options: Any) -> Any:
    """A function that only kernels call."""
    unwrapped = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return _njit(**unwrapped | _OPTIONS | options)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A helper that is compiled into each of its callers, for their inner loops."""
    return helper(function, forceinline=True)


class Callback:
    """A function that kernels call by its address, so that they are compiled once for all such functions."""

    def __init__(self, signature: Any, function: Callable[..., Any]) -> None:
        self._source = function
        self._function = CFunc(function, sigutils.normalize_signature(signature), {}, dict(_OPTIONS))

    @property
    def address(self) -> int:
        with numba.core.compiler_lock.global_compiler_lock:
            if self._function.address is None:
                _cache_on_disk(self._function, self._source)
                self._function.compile()
            assert self._function.address is not None
            return self._function.address


class _Cache(FunctionCache):
    """Loads a kernel without first importing all of numba's compiler, and SciPy with it, as numba would."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        with self._guard_against_spurious_io_errors():
            if (kernel := self._load_overload(signature, context)) is None:
                _announce()
            return kernel


@cache
def _announce() -> None:
    log.warning(
        "compiling the searches for this computer, which takes some seconds; later runs start at once"
    )


def _cache_on_disk(kernel: Any, function: Callable[..., Any]) -> None:
    """Cache in NUMBA_CACHE_DIR, beside the source or in the user's cache: the first that can be written."""
    try:
        kernel._cache = _Cache(function)
    except RuntimeError:  # none can: compile in each process
        return
    kernel._cache._cache_file._source_stamp = _kernel_sources()


@cache
def _kernel_sources() -> str:
    """Every start reads every module, and pathlib would take longer over that."""
    digest = hashlib.sha256()
    for folder, _, names in sorted(os.walk(Path(__file__).parents[1])):
        for name in sorted(name for name in names if name.endswith(".py")):
            with open(os.path.join(folder, name), "rb", buffering=0) as file:
                source = file.read()
            if any(mark in source for mark in (b"streamscan.base.compiled", b"import numba", b"from numba")):
                digest.update(source)
    return digest.hexdigest()
