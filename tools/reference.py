"""The manual's tables of settings and metrics.

`python -m tools.reference` rewrites what stands between `<!--name-->` and `<!--/name-->` in their two pages.
"""

from __future__ import annotations

import inspect
import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Literal, get_args, get_origin

from prometheus_client import Counter, Gauge, Histogram
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from streamscan.base.settings import Seconds
from streamscan.cli.flags import PARITY
from streamscan.config import Config
from streamscan.config.environment import leaves, tables
from streamscan.engine.monitors.settings import MonitorSettings, ScanSettings
from streamscan.service.monitoring.metrics import Metrics

DOCS = Path(__file__).resolve().parents[1] / "docs"

_UNITS = {"d": 86_400, "h": 3600, "m": 60}
_, _DURATION_READER = get_args(Seconds)

Fields = dict[str, FieldInfo]


def pages() -> dict[Path, str]:
    """Each page as it should be."""
    blocks = {DOCS / "configuration.md": _setting_blocks(), DOCS / "metrics.md": _metric_blocks()}
    return {page: _filled(page, of_page) for page, of_page in blocks.items()}


def _filled(page: Path, blocks: dict[str, str]) -> str:
    text = page.read_text()
    if unknown := set(re.findall(r"<!--/(\S+)-->", text)) - set(blocks):
        raise ValueError(f"{page.name} has markers for {min(unknown)}, which the code lacks")
    for name, block in blocks.items():
        start, end = f"<!--{name}-->", f"<!--/{name}-->"
        before, _, rest = text.partition(start)
        _, found, after = rest.partition(end)
        if not found:
            raise ValueError(f"{page.name} needs the markers {start} and {end}")
        text = f"{before}{start}\n{block}\n\n{end}{after}"
    return text


def _table(header: list[str], rows: Iterable[list[str]]) -> str:
    lines = [" | ".join(cell.replace("|", r"\|") for cell in row) for row in [header, *rows]]
    lines.insert(1, "|".join("---" for _ in header))
    return "\n".join(lines)


def _setting_blocks() -> dict[str, str]:
    blocks = {"top": _setting_table(_keys(Config))}
    for path, field, model in _tables_within(Config):
        keys = _keys(model)
        if model is MonitorSettings:
            of_scan = {name: keys.pop(name) for name in ScanSettings.model_fields}
            parity = {name: of_scan.pop(name) for name in list(of_scan) if name in PARITY}
            blocks[f"{path}.usual"] = _setting_table(of_scan)
            blocks[f"{path}.parity"] = _setting_table(parity)
        blocks[path] = f"{_description(path, field)}\n\n{_setting_table(keys)}"
    return blocks


def _tables_within(
    model: type[BaseModel], prefix: str = ""
) -> Iterator[tuple[str, FieldInfo, type[BaseModel]]]:
    for name, field in model.model_fields.items():
        for inner in tables(field.annotation):
            yield prefix + name, field, inner
            yield from _tables_within(inner, f"{prefix}{name}.")


def _keys(model: type[BaseModel]) -> Fields:
    """The fields that are not tables. A model's own come before those that it inherits."""
    fields = model.model_fields
    names = [name for each in model.__mro__ for name in inspect.get_annotations(each) if name in fields]
    return {name: fields[name] for name in names if not tables(fields[name].annotation)}


def _setting_table(fields: Fields) -> str:
    rows = [[f"`{name}`", _default(field), _meaning(name, field)] for name, field in fields.items()]
    return _table(["key", "default", "meaning"], rows)


def _description(name: str, field: FieldInfo) -> str:
    if not field.description:
        raise ValueError(f"the setting {name} needs a description")
    return field.description


def _meaning(name: str, field: FieldInfo) -> str:
    literals = [kind for kind in leaves(field.annotation) if get_origin(kind) is Literal]
    choices = [f"`{choice}`" for literal in literals for choice in get_args(literal)]
    description = _description(name, field)
    if not choices:
        return description
    return f"{', '.join(choices[:-1])} or {choices[-1]}. {description}"


def _default(field: FieldInfo) -> str:
    """As it is written in TOML."""
    value = field.default
    if field.is_required():
        return "required"
    if value in (None, "", (), {}):
        return ""
    if _DURATION_READER in field.metadata:
        value = _duration(value)
    return f"`{value:_}`" if type(value) is int and value > 9999 else f"`{json.dumps(value, default=str)}`"


def _duration(seconds: float) -> str:
    for unit, length in _UNITS.items():
        if seconds >= length and seconds % length == 0:
            return f"{seconds / length:g}{unit}"
    return f"{seconds:g}s"


class _ListedMetrics(Metrics):
    """Notes each metric as it is declared, since a registry does not tell the labels of one without samples."""

    def __init__(self) -> None:
        self.rows: dict[str, list[list[str]]] = {"counters": [], "histograms": [], "gauges": []}
        super().__init__()

    def counter(self, name: str, meaning: str, *labels: str) -> Counter:
        self._note("counters", f"{name}_total", meaning, labels)
        return super().counter(name, meaning, *labels)

    def gauge(self, name: str, meaning: str, *labels: str) -> Gauge:
        self._note("gauges", name, meaning, labels)
        return super().gauge(name, meaning, *labels)

    def histogram(self, name: str, meaning: str, buckets: tuple[float, ...], *labels: str) -> Histogram:
        self._note("histograms", name, meaning, labels)
        return super().histogram(name, meaning, buckets, *labels)

    def _note(self, kind: str, name: str, meaning: str, labels: tuple[str, ...]) -> None:
        if not meaning:
            raise ValueError(f"the metric {name} needs a help text")
        braces = "{" + ",".join(labels) + "}" if labels else ""
        self.rows[kind].append([f"`{name}{braces}`", meaning])


def _metric_blocks() -> dict[str, str]:
    return {kind: _table(["name{labels}", "meaning"], rows) for kind, rows in _ListedMetrics().rows.items()}


def main() -> None:
    for page, text in pages().items():
        page.write_text(text)


if __name__ == "__main__":
    main()
