"""What `scan_table` and `replay_table` give."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from html import escape
from importlib import import_module
from typing import Any, overload

from streamscan.base import words
from streamscan.base.geography.regions import Regions
from streamscan.engine.clusters.cluster import Cluster
from streamscan.engine.records.record import ScanRecord
from streamscan.readers.files.results import columns_of, flat, outline_of
from streamscan.readers.files.text import printable

_SHOWN = 20
_HEADS = ("", "Where", "From", "To", "Cases", "Expected", "Ratio", "p")


class Results(Sequence[Cluster]):
    """The clusters of a scan, strongest first, or the alarms of a replay in their order.

    In Jupyter it shows as a table and a map.
    """

    def __init__(
        self, found: Sequence[Cluster], records: Sequence[ScanRecord], regions: Regions, notes: list[str]
    ) -> None:
        self._found, self._regions = list(found), regions
        self.records = list(records)
        """The scan record of each monitor and period."""
        self.notes = notes
        """What was assumed of the data, and what was not counted."""

    def __len__(self) -> int:
        return len(self._found)

    @overload
    def __getitem__(self, place: int) -> Cluster: ...
    @overload
    def __getitem__(self, place: slice) -> Results: ...
    def __getitem__(self, place: int | slice) -> Cluster | Results:
        if isinstance(place, slice):
            return Results(self._found[place], self.records, self._regions, self.notes)
        return self._found[place]

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each, and the columns of `--csv`."""
        rows = [flat(each.to_dict()) for each in self._found]
        return _optional("pandas").DataFrame(rows, columns=columns_of(rows))

    def to_geodataframe(self) -> Any:
        """The same with each one's outline: in degrees, unless the map has x and y in no known projection."""
        geopandas, regions = _optional("geopandas"), self._regions
        outlines = [outline_of(each.to_dict(), regions) for each in self._found]
        crs = "EPSG:4326" if regions.geographic or regions.crs else None
        return geopandas.GeoDataFrame(self.to_frame(), geometry=outlines, crs=crs)

    def _rows(self) -> Iterator[list[str]]:
        for rank, each in enumerate(self._found[:_SHOWN], 1):
            chance = "" if each.p_value is None else words.chance(each.p_value)
            ratio = "" if each.relative_risk is None else f"{each.relative_risk:.2f}"
            lead = f"{rank} {getattr(each, 'status', '')}".strip()
            yield [
                lead,
                printable(words.places(each.names)),
                each.start,
                each.end,
                f"{each.observed:,}",
                words.number(each.expected),
                ratio,
                chance,
            ]

    def _footer(self) -> str:
        if not self._found:
            return "Nothing was found."
        return f"and {len(self) - _SHOWN:,} more" if len(self) > _SHOWN else ""

    def __repr__(self) -> str:
        rows = [list(_HEADS), *self._rows()]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows] if self._found else []
        return "\n".join([*lines, self._footer()]).rstrip()

    def _repr_html_(self) -> str:
        def line(tag: str, cells: Sequence[str]) -> str:
            return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

        table = line("th", _HEADS) + "".join(line("td", row) for row in self._rows())
        notes = "".join(f"<br><small>{escape(note)}</small>" for note in self.notes)
        return f"<div><table>{table}</table>{self._map()}<p>{self._footer()}{notes}</p></div>"

    def _map(self) -> str:
        """Those that are rare enough for an alarm are red, and the other listed ones grey."""
        from streamscan.oncall.web.drawing import Drawing

        drawing, regions = Drawing(self._regions), self._regions
        drawn = drawing.to_dict()
        alarmed = {
            frozenset(each.regions)
            for record in self.records
            for each in record.alarms
            if each.tier == "alarm"
        }
        parts = []
        for region in drawn["regions"]:
            form = (
                f'path d="{region["path"]}"'
                if "path" in region
                else f'circle cx="{region["x"]}" cy="{region["y"]}" r="{region["radius"]}"'
            )
            title = f"<title>{escape(printable(region['name']))}</title>"
            parts.append(f'<g fill="#e4e6ea" stroke="#fff" stroke-width="14">{title}<{form}/></g>')
        labels = {
            frozenset(each.regions): str(rank)
            for rank, each in reversed(list(enumerate(self._found[:_SHOWN], 1)))
        }
        for zone, label in labels.items():
            outline, colour = (
                drawing.outline(regions.positions(zone)),
                "#c0281c" if zone in alarmed else "#59616e",
            )
            left, top, width, height = outline["box"]
            parts.append(
                f'<path d="{outline["path"]}" fill="{colour}" fill-opacity="0.3" stroke="{colour}" stroke-width="30"/>'
            )
            parts.append(
                f'<text x="{left + width / 2}" y="{top + height / 2}" font-size="420" '
                f'font-family="sans-serif" text-anchor="middle" dominant-baseline="central">{label}</text>'
            )
        box = " ".join(map(str, drawn["box"]))
        traits = 'role="img" aria-label="Map of the clusters" style="max-width:520px;max-height:520px"'
        return f'<svg viewBox="{box}" {traits}>{"".join(parts)}</svg>'


def _optional(package: str) -> Any:
    try:
        return import_module(package)
    except ImportError:
        raise ImportError(f"this needs {package}: pip install {package}") from None
