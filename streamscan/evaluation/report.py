"""An evaluation as one HTML file that needs nothing else."""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Sequence
from html import escape
from io import BytesIO

from matplotlib.figure import Figure

from streamscan.evaluation.detection import Detection
from streamscan.evaluation.plots import amoc_plot, profile_plot
from streamscan.evaluation.power import Power
from streamscan.evaluation.sensitivity import Sensitivity
from streamscan.evaluation.tables import (
    ResultTable,
    accuracy_table,
    detection_tables,
    distribution_table,
    power_table,
    sensitivity_table,
)

_HEAD = """<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>streamscan evaluation</title>
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #222; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; display: block; overflow-x: auto }
th, td { padding: .2rem .7rem; border-bottom: 1px solid #ddd; text-align: right }
td { white-space: nowrap } .label { text-align: left } img { max-width: 100% } p { color: #555 }
pre { background: #f4f4f4; padding: 1rem } summary { cursor: pointer }
</style>
<h1>streamscan evaluation</h1>"""


def _body(table: ResultTable) -> str:
    def row(cells: list[str], tag: str) -> str:
        kinds = [' class="label"' * (i < table.labels) for i in range(len(cells))]
        return "<tr>" + "".join(
            f"<{tag}{kind}>{escape(cell)}</{tag}>" for kind, cell in zip(kinds, cells, strict=True)
        )

    rows = "\n".join(row(cells, "td") for cells in table.rows)
    return f"<p>{escape(table.caption)}</p><table>{row(table.headers, 'th')}{rows}</table>"


def _section(table: ResultTable) -> str:
    return f"<h3>{escape(table.title)}</h3>{_body(table)}"


def _image(figure: Figure, title: str, caption: str) -> str:
    png = BytesIO()
    figure.savefig(png, format="png", dpi=130)
    source = f"data:image/png;base64,{b64encode(png.getvalue()).decode()}"
    return f'<h3>{title}</h3><p>{caption}</p><img alt="{title}" src="{source}">'


def html_report(
    hearing: Sequence[Sensitivity], detection: Detection | None, power: Sequence[Power], unit: str, about: str
) -> str:
    parts = [_HEAD, f"<p>{escape(about)}</p>"]
    if hearing:
        parts += ["<h2>What your monitors hear</h2>", _section(sensitivity_table(hearing, unit))]
    if detection:
        caption = (
            f"The mean share of outbreak-free {unit}s that must alarm for an outbreak to be detected by each of its "
            f"{unit}s. Lower is better. The purely temporal scan need not say where the outbreak is."
        )
        parts += [
            "<h2>How soon: outbreaks added to the history (Neill et al. 2005)</h2>",
            *map(_section, detection_tables(detection, unit)),
            _image(amoc_plot(detection, unit), "AMOC curves", caption),
            f"<h3>The fastest settings</h3><pre>{escape(detection.contenders[0].method.toml())}</pre>",
        ]
    if power:
        caption = "Power less a penalty for each true region missed, and r times that for each extra region."
        parts += [
            "<h2>How exactly: simulated cases on the map (Takahashi et al. 2008)</h2>",
            _section(power_table(power, unit)),
            _image(profile_plot(power, unit), "Profiles of the extended power", caption),
            _section(accuracy_table(power, unit)),
            "<h3>Power distributions</h3>",
        ]
        for table in (distribution_table(each, unit) for each in power):
            parts.append(f"<details><summary>{escape(table.title)}</summary>{_body(table)}</details>")
    return "\n".join([*parts, "</html>\n"])
