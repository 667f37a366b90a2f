"""Tells glibc what to do with memory that has been freed."""

from __future__ import annotations

import ctypes
import gc
import os
import platform

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_MEGABYTE = 2**20


def share_one_heap() -> None:
    """glibc gives threads heaps of their own, and each keeps the most that it ever held. Call it before any starts."""
    if platform.libc_ver()[0] == "glibc" and "MALLOC_ARENA_MAX" not in os.environ:
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def reuse_what_is_freed() -> None:
    """For many scans in a row. Else each array goes back to the system, and the next must fault its pages in anew."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, 32 * _MEGABYTE)
        ctypes.CDLL(None).mallopt(_M_TRIM_THRESHOLD, 128 * _MEGABYTE)


def give_back() -> None:
    """After much has been dropped at once. glibc keeps the holes in its heap unless it is asked."""
    gc.collect()
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)
