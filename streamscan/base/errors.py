"""The errors that users are meant to read."""

from __future__ import annotations

import os
import sys
from os import PathLike


class InputError(ValueError):
    """A file, setting or argument is wrong. The command line prints it and exits with 2."""

    def __init__(self, cause: str, file: str | PathLike[str] | None = None, line: int | None = None) -> None:
        self.cause, self.file, self.line = cause, file, line
        place = [str(file)] if file is not None else []
        if line is not None:
            place.append(f"line {line}")
        super().__init__(f"{', '.join(place)}: {cause}" if place else cause)


class Refusal(ValueError):
    """One message cannot become a case.

    `reason` is one of a few fixed words, fit for a metric label. `detail` says what to mend.
    """

    def __init__(self, reason: str, detail: str, facility: str = "") -> None:
        self.reason, self.detail, self.facility = reason, detail, facility
        super().__init__(f"{reason}: {detail}")


def cause_of(error: OSError) -> str:
    """In the system's words, without the address that Python adds to an error of listening."""
    if not error.errno or error.errno < 0:  # A name that was not found has a negative number.
        return error.strerror or str(error)
    if sys.platform == "win32":
        import ctypes

        return ctypes.FormatError(error.errno).rstrip(".")
    return os.strerror(error.errno)
