"""Tables in the formats of databases and statistics programs, as rows of text. The first row is the header."""

from __future__ import annotations

import io
import math
import re
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date, timedelta
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from streamscan.base.errors import InputError
from streamscan.readers.files.tables.rows import Labelled, Row, cell_text
from streamscan.readers.files.text import Source, check_size

Records = tuple[Sequence[str], Iterable[Sequence[Any]]]
"""The names of the columns, and the rows."""

_BATCH = 10_000
_UNKNOWN_CODE_PAGE = 0
_WEEK_ENDS = ("SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT")
_STATA_PERIODS = {"%tm": "M", "%tw": "Stata's week"}


class Format(NamedTuple):
    """A kind of file."""

    name: str
    start: bytes
    """A pattern for its first bytes."""
    read: Callable[[bytes, str | None], Records]
    """Takes the content, and the encoding if the user has named one."""


def _parquet(data: bytes, encoding: str | None) -> Records:
    from pyarrow import BufferReader, parquet

    file = parquet.ParquetFile(BufferReader(data))
    names = [name for name in file.schema_arrow.names if not name.startswith("__index_level_")]
    groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
    check_size(max(sum(each.total_byte_size for each in groups), file.metadata.num_rows * len(names)), "")
    batches, units = file.iter_batches(_BATCH, columns=names), _pandas_periods(file.schema_arrow, names)
    return names, chain.from_iterable(
        zip(*map(_values, batch.columns, units), strict=True) for batch in batches
    )


def _pandas_periods(schema: Any, names: list[str]) -> list[str]:
    """For each column, the unit in which it counts periods since 1970, such as W-SUN; or nothing."""
    kinds = {each["name"]: each["numpy_type"] for each in (schema.pandas_metadata or {}).get("columns", ())}
    return [
        found[1] if (found := re.fullmatch(r"period\[(.*)\]", kinds.get(name, ""))) else "" for name in names
    ]


def _period(number: float | None, unit: str, since: int) -> object:
    """The first day, or the month, of a period that pandas or Stata has numbered."""
    if number is None or math.isnan(number):
        return None
    if unit == "M":
        return f"{since + int(number) // 12}-{int(number) % 12 + 1:02}"
    if unit == "Stata's week":  # Each year has 52, of which the last is longer.
        return date(since + int(number) // 52, 1, 1) + timedelta(weeks=number % 52)
    if unit.startswith("W-"):  # Week 1 ends on the first such day from 4 January on.
        return date(since, 1, 4) + timedelta(_WEEK_ENDS.index(unit[2:]) + 7 * number - 13)
    return date(since, 1, 1) + timedelta(number) if unit == "D" else f"period {number:g} in {unit}"


def _values(column: Any, unit: str) -> list[Any]:
    """Without pandas, pyarrow cannot give nanoseconds."""
    from pyarrow import timestamp, types

    if unit:
        return [_period(each, unit, 1970) for each in getattr(column, "storage", column).to_pylist()]
    if types.is_timestamp(column.type):
        column = column.cast(timestamp("us", column.type.tz), safe=False)
    return list(column.to_pylist())


def _dbase(data: bytes, encoding: str | None) -> Records:
    """GDAL knows it only by its name."""
    from pyogrio.raw import read

    header, record = (int.from_bytes(data[at : at + 2], "little") for at in (8, 10))
    if len(data) < header + record * int.from_bytes(data[4:8], "little"):
        raise EOFError
    if encoding is None and data[29] == _UNKNOWN_CODE_PAGE:
        is_unicode = "\ufffd" not in data[header:].decode("utf-8", "replace")
        encoding = "utf-8" if is_unicode else "cp1252"
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, "table.dbf")).write_bytes(data)
        about, _, _, columns = read(str(copy), encoding=encoding, read_geometry=False)
    return list(about["fields"]), zip(*(column.tolist() for column in columns), strict=True)


def _by_readstat(function: str, data: bytes, encoding: str | None) -> Records:
    import pyreadstat

    columns, about = getattr(pyreadstat, function)(io.BytesIO(data), encoding=encoding, output_format="dict")
    for name, form in about.original_variable_types.items():
        if unit := _STATA_PERIODS.get((form or "")[:3]):
            columns[name] = [_period(each, unit, 1960) for each in columns[name]]
    for name, labels in about.variable_value_labels.items():
        if all(value in labels for value in set(columns[name]) if cell_text(value)):
            texts = {code: Labelled(label.strip(), cell_text(code)) for code, label in labels.items()}
            columns[name] = list(map(texts.get, columns[name]))
    return list(columns), zip(*columns.values(), strict=True)


FORMATS = (
    Format("Parquet", rb"PAR1[\x00-\x1f]", _parquet),
    Format("SAS", rb"\0{12}\xc2\xea\x81\x60", partial(_by_readstat, "read_sas7bdat")),
    Format("SAS transport", rb"HEADER RECORD\*{7}LIB", partial(_by_readstat, "read_xport")),
    Format("Stata", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00", partial(_by_readstat, "read_dta")),
    Format("SPSS", rb"\$FL[23]", partial(_by_readstat, "read_sav")),
    Format("dBase", rb"[\x03\x04\x30-\x32\x83\x8b\xf5].[\x01-\x0c][\x01-\x1f].{8}\0\0", _dbase),
)


def format_of(data: bytes) -> Format | None:
    return next((each for each in FORMATS if re.match(each.start, data, re.DOTALL)), None)


def binary_rows(kind: Format, data: bytes, path: Source, encoding: str | None) -> Iterator[Row]:
    """Numbered as the lines of the table would be."""
    try:
        with warnings.catch_warnings(action="ignore"):
            names, records = kind.read(data, encoding)
        yield 1, list(map(cell_text, names))
        for line, record in enumerate(records, 2):
            if any(cells := list(map(cell_text, record))):
                yield line, cells
    except ImportError:
        raise InputError(
            f"is a {kind.name} file: `pip install 'streamscan[formats]'` reads those", path
        ) from None
    except InputError as error:
        raise InputError(error.cause, path) from None
    except Exception as error:  # Each library has errors of its own, and their text may quote a cell.
        cause = f"is a {kind.name} file that is damaged, cut short or in another --encoding ({type(error).__name__})"
        raise InputError(cause, path) from None
