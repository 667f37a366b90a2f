"""Data frames, as the files that they would be saved as. pandas and geopandas are never imported."""

from __future__ import annotations

from os import PathLike
from typing import Any

from streamscan.base.errors import InputError
from streamscan.readers.files.text import InMemory, Source


def as_source(given: Any, name: str) -> Source | None:
    """A table's first row is its line 2, below the header. `name` stands for the file in messages."""
    if given is None or isinstance(given, str | PathLike):
        return given
    if not (hasattr(given, "to_csv") and hasattr(given, "columns")):
        raise InputError(f"{name} must be a path or a data frame, not {type(given).__name__}")
    frame = _with_its_index(given)
    if not (hasattr(type(given), "crs") and given.active_geometry_name):
        return InMemory(name, _as_csv(frame))
    if frame.crs is not None:
        frame = frame.to_crs(4326)
    if name == "regions":
        return InMemory(name, frame.to_json(drop_id=True, default=str).encode())
    table = frame.drop(columns=frame.geometry.name)
    if (frame.geom_type.dropna() == "Point").all():
        east, north = ("x", "y") if frame.crs is None else ("longitude", "latitude")
        table = table.assign(**{east: frame.geometry.x, north: frame.geometry.y})
    return InMemory(name, _as_csv(table))


def _with_its_index(frame: Any) -> Any:
    """An index is data if it has a name, or holds dates or text."""
    index = frame.index
    if any(index.names):
        return frame.reset_index(drop=set(index.names) <= set(frame.columns))
    if hasattr(index, "year"):
        return frame.rename_axis("date").reset_index()
    is_text = index.inferred_type == "string" and "region" not in frame.columns
    return frame.rename_axis("region").reset_index() if is_text else frame


def _as_csv(frame: Any) -> bytes:
    """NaN is a count that is not known, where an empty cell would be one case."""
    periods = {
        name: column.dt.start_time for name, column in frame.items() if str(column.dtype).startswith("period")
    }
    frame = frame.copy(deep=False).rename(columns=lambda name: getattr(name, "start_time", name))
    for name, starts in periods.items():
        frame[name] = starts
    frame = frame.rename(columns=lambda name: str(name).removesuffix(" 00:00:00"))
    return str(frame.to_csv(index=False, na_rep="NA")).encode(errors="replace")
