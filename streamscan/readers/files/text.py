"""Text on its way in, in any encoding, and on its way out, made harmless."""

from __future__ import annotations

import codecs
import gzip
import io
import logging
import lzma
import os
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import IO, Any

from streamscan.base.errors import InputError

Source = str | PathLike[str]

LARGEST_FILE = 1024**3
"""Bytes, after unpacking."""

ZIP = b"PK\x03\x04"
WARNING = "warning: "
"""Starts a note on something that may make the result wrong."""

_MOST_MEMBERS = 10_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "an .xls or password-protected workbook; save it as .xlsx or CSV",
    b"PK\x03\x04": "a zip archive of several files; unpack it",
    b"\x00\x00\x27\x0a": "a Shapefile, which can only be a map",
    b"SQLite format 3": "a GeoPackage or another SQLite database, which can only be a map",
    b"ARROW1": "an Arrow or Feather file, which is not read; save it as Parquet or CSV",
    b"X\n\0\0\0": "an R data file, which is not read; save it as Parquet or CSV",
    b"RDX3\n": "an R data file, which is not read; save it as Parquet or CSV",
    b"%PDF": "a PDF document",
}
_MARKUP = re.compile(r"\s*<(\?xml|!doctype|!--|[A-Za-z][\w:.-]*(\s+xmlns|\s*>\s*<))", re.IGNORECASE)
_KINDS_OF_MARKUP = {
    "<ClinicalDocument": "a CDA document in XML, which is not read; send HL7 ADT messages, FHIR as JSON, or a table",
    "hl7.org/fhir": "FHIR as XML, which is not read; send it as JSON",
    "<html": "a web page in HTML, which is not read; download the table as CSV",
    "<": "XML, which is not read; save it as CSV or JSON",
}
_GZIP = b"\x1f\x8b"
_PIECE, _LONGEST_LINE = 1 << 20, 1 << 25
_WESTERN_RUN = re.compile(
    rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|[a-z][\x80-\x89\xa3-\xa8\xaf\xb1\xb3\xb9][a-z]"
)
_STRAY = re.compile("[\udc80-\udcff]")
_LEGACY = ["cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950"]
_LEGACY += ["cp850", "mac_roman", "cp1252"]


@dataclass(frozen=True)
class InMemory:
    """Stands for a file, for a data frame."""

    name: str
    content: bytes = field(repr=False)

    def __fspath__(self) -> str:
        return self.name

    def __str__(self) -> str:
        return self.name


class Notes(list[str]):
    """Where a reader says what it matched or assumed when the caller keeps no list: the log."""

    def append(self, note: str) -> None:
        logging.getLogger(__name__).warning("%s", printable(note.removeprefix(WARNING)))


def some(items: Iterable[str], most: int = 8) -> str:
    """The first few of many names, for a message."""
    names = list(items)
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def suffix(path: Source) -> str:
    return Path(Path(path).name.lower().removesuffix(".gz").removesuffix(".txt")).suffix


def read_bytes(path: Source) -> bytes:
    """A file's content, unpacked if it is gzip, or a zip archive of one file."""
    if isinstance(path, InMemory):
        return path.content
    with _failing_plainly(path), open(path, "rb") as file:
        check_size(os.fstat(file.fileno()).st_size, path)
        data = b"".join(_chunks(file, path))
        if data.startswith(_GZIP):
            for _ in _chunks(
                gzip.GzipFile(fileobj=io.BytesIO(data)), path
            ):  # So that a bomb takes no memory.
                pass
            data = gzip.decompress(data)
    if data.startswith(ZIP) and b"xl/workbook.xml" not in data:
        with unzipping(io.BytesIO(data), path) as (archive, members):
            return archive.read(members[0]) if len(members) == 1 else data
    return data


@contextmanager
def _failing_plainly(path: Source) -> Iterator[None]:
    try:
        yield
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError("the gzip file is damaged or cut short", path) from None
    except OSError as error:
        raise InputError(f"cannot be read: {(error.strerror or str(error)).lower()}", path) from None


def _pieces(path: Source) -> Generator[bytes]:
    """What `read_bytes` gives, a piece at a time. It must be no pipe."""
    with _failing_plainly(path), ExitStack() as stack:
        file: Any = (
            io.BytesIO(path.content) if isinstance(path, InMemory) else stack.enter_context(open(path, "rb"))
        )
        start = file.read(len(ZIP))
        file.seek(0)
        if start.startswith(_GZIP):
            file = gzip.GzipFile(fileobj=file)
        elif start == ZIP:
            archive, members = stack.enter_context(unzipping(file, path))
            file.seek(0)
            file = stack.enter_context(archive.open(members[0])) if len(members) == 1 else file
        yield from _chunks(file, path)


def _whole_lines(path: Source) -> Generator[bytes]:
    """Pieces that end where a line does. UTF-16 and UTF-32 become UTF-8."""
    pieces: Iterator[bytes] = _pieces(path)
    first, rest = next(pieces, b""), b""
    pieces = chain([first], pieces)
    if wide := wide_encoding(first):
        pieces = (text.encode() for text in codecs.iterdecode(pieces, wide, "replace"))
    for piece in pieces:
        piece = rest + piece
        end = piece.rfind(b"\n") + 1 or piece.rstrip(b"\r").rfind(b"\r") + 1
        if len(rest := piece[end:]) > _LONGEST_LINE:
            raise InputError(f"has a line of over {_LONGEST_LINE:,} bytes", path)
        if end:
            yield piece[:end]
    yield rest


def read_start(path: Source) -> tuple[bytes, bool]:
    """A large file's first lines, and `True`. Or all of a small one, or of one that has no lines there."""
    with closing(_pieces(path)) as pieces:
        first, is_large = next(pieces, b""), next(pieces, None) is not None
    if is_large and not first.startswith(ZIP) and (b"\n" in first or b"\r" in first):
        with closing(_whole_lines(path)) as pieces:
            return next(pieces), True
    return read_bytes(path), False


def lines_of(path: Source, encoding: str | None, notes: list[str]) -> Iterator[str]:
    """The lines of `read_text`, without ever holding them all."""
    done = 0
    for piece in _whole_lines(path):
        try:
            lines = _decoded(piece, path, encoding, notes).removesuffix("\n").split("\n")
        except InputError as error:
            raise InputError(error.cause, path, error.line and done + error.line) from None
        yield from lines
        done += len(lines)


def rereadable(path: Source) -> Source:
    """A pipe gives its content only once."""
    is_pipe = (
        not isinstance(path, InMemory)
        and os.path.exists(path)
        and not (os.path.isfile(path) or os.path.isdir(path))
    )
    return InMemory(str(path), read_bytes(path)) if is_pipe else path


def check_size(size: int, path: Source) -> None:
    if size > LARGEST_FILE:
        raise InputError(f"is larger than the limit of {LARGEST_FILE:,} bytes, unpacked; split it", path)


def _chunks(file: io.BufferedIOBase, path: Source) -> Iterator[bytes]:
    size = 0
    while chunk := file.read(_PIECE):
        check_size(size := size + len(chunk), path)
        yield chunk


@contextmanager
def unzipping(
    file: IO[bytes] | Path, path: Source
) -> Iterator[tuple[zipfile.ZipFile, list[zipfile.ZipInfo]]]:
    """The archive and its files, once they are known to be within the limits. None unpacks to more than it declares."""
    try:
        with zipfile.ZipFile(file) as archive:
            if len(archive.infolist()) > _MOST_MEMBERS:
                raise InputError(f"holds more than the limit of {_MOST_MEMBERS:,} files", path)
            check_size(sum(member.file_size for member in archive.infolist()), path)
            visible = (each for each in archive.infolist() if not Path(each.filename).name.startswith("."))
            yield archive, [each for each in visible if not each.is_dir()]
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, lzma.LZMAError) as error:
        raise InputError(
            f"the zip archive is damaged, or has a password ({type(error).__name__})", path
        ) from None


def read_text(path: Source, encoding: str | None = None, notes: list[str] | None = None) -> str:
    """A file's text without byte-order marks, with lines that end in a line feed."""
    return decode(read_bytes(path), path, encoding, notes)


def decode(data: bytes, path: Source, encoding: str | None = None, notes: list[str] | None = None) -> str:
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"is {kind}", path)
    text = _decoded(data, path, encoding, notes)
    if _MARKUP.match(text):
        kind = next(kind for mark, kind in _KINDS_OF_MARKUP.items() if mark in text[:4096])
        raise InputError(f"is {kind}", path)
    return text


def _decoded(data: bytes, path: Source, encoding: str | None, notes: list[str] | None) -> str:
    wide = wide_encoding(data)
    try:
        text = data.decode(wide or (encoding if encoding and b"\x1b" in data else "utf-8"))
    except UnicodeError:
        text = _decode_legacy(data.removeprefix(codecs.BOM_UTF8), path, wide or encoding, notes)
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\x00" in text and re.search("[\x01-\x08]", text):
        raise InputError("is not a text file", path)
    text = text.replace("\x00", "").rstrip("\x1a")
    if "```" in (text[:3], text[-4:-1]):  # Copied from Markdown. The lines keep their numbers.
        text = re.sub(r"(?m)^```\w*$", "", text)
    return unicodedata.normalize("NFC", text)


def _decode_legacy(data: bytes, path: Source, named: str | None, notes: list[str] | None) -> str:
    escaped = data.decode("utf-8", "surrogateescape")
    if named is None and len(_STRAY.findall(escaped)) < len(
        re.findall("[\xa0-\u024f\u2000-\ud7ff]", escaped)
    ):
        text = _STRAY.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), escaped)
        chosen = "UTF-8 with stray bytes of cp1252"
    else:
        chosen = named or _legacy_encoding(data)
        try:
            text = data.decode(chosen)
        except UnicodeError as error:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(
                f"is not valid {chosen}; name its encoding with --encoding", path, line
            ) from None
    if named is None:
        (Notes() if notes is None else notes).append(
            f"{Path(path).name}: was read as {chosen}; --encoding names another encoding"
        )
    return text


def wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, by a byte-order mark or by the zero bytes in ASCII letters."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > min(len(data), 400) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _legacy_encoding(data: bytes) -> str:
    """Windows-1252 where that gives plausible words: detection is unreliable on a few accented letters."""
    if not _WESTERN_RUN.search(data):
        return "cp1252"
    from charset_normalizer import from_bytes

    sample = b"\n".join([line for line in data.split(b"\n") if not line.isascii()][:2000])
    best = from_bytes(sample, cp_isolation=_LEGACY).best()
    return best.encoding if best else "cp1252"


def printable(text: str) -> str:
    """Text for a terminal or a log: line breaks, escape sequences and direction marks are spelled out."""
    if text.isprintable():
        return text
    return "".join(
        c if c.isprintable() or c in "\xa0\u3000" else c.encode("unicode_escape").decode() for c in text
    )


def safe_cell(text: str) -> str:
    """Text for a CSV cell, which a spreadsheet will not run as a formula.

    A spreadsheet set to split at semicolons would start a new cell after one, so those places are guarded too.
    """
    return re.sub(r"(^|;)(?=[\s\"]*[=+\-@\uff1d\uff0b\uff0d\uff20])", r"\1'", printable(text))
