"""The plots of an evaluation report."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from streamscan.evaluation.detection import Detection
from streamscan.evaluation.power import DAYS, Power
from streamscan.evaluation.tables import PROFILE

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
"""Okabe and Ito's, which the colour-blind can tell apart."""
_MARKERS = "os^Dv*"


def _plain(text: str) -> str:
    """A name as it is, where matplotlib would read mathematics or hide it from the legend."""
    return text.replace("$", r"\$").lstrip("_")


def _panels(count: int, columns: int, height: float, x: str, y: str) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(10, height * rows + 1), layout="constrained")
    panels = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    for i, panel in enumerate(panels):
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color="#e5e5e5")
        panel.set(xlabel=x if i >= count - columns else "", ylabel="" if i % columns else y)
    return figure, panels


def _legend(figure: Figure, panel: Axes) -> Figure:
    figure.legend(*panel.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return figure


def amoc_plot(detection: Detection, unit: str) -> Figure:
    """The best and the median settings, the configured monitors and the comparisons."""
    contenders = detection.contenders
    roles = {contenders[len(contenders) // 2].method.label: "median: ", contenders[0].method.label: "best: "}
    shown = [
        each for each in detection.ranking if each.method.label in roles or each.method.kind != "variant"
    ]
    scenarios = list(shown[0].amoc)
    figure, panels = _panels(
        len(scenarios), 2, 3, f"{unit.capitalize()} of the outbreak", "False alarms needed"
    )
    for panel, scenario in zip(panels, scenarios, strict=True):
        for each, colour, marker in zip(shown, cycle(_COLOURS), cycle(_MARKERS)):
            curve, label = each.amoc[scenario], roles.get(each.method.label, "") + _plain(each.method.label)
            line = "--" if each.method.kind == "comparison" else "-"
            panel.plot(range(1, len(curve) + 1), curve, line, color=colour, marker=marker, ms=4, label=label)
        panel.axhline(detection.alpha, color="#555", ls=":", label=f"{detection.false_alarms:g} a month")
        panel.set_yscale("symlog", linthresh=0.01, linscale=0.5)
        panel.set(title=scenario, ylim=(-0.001, 1.2))
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
        panel.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    return _legend(figure, panels[0])


def profile_plot(results: Sequence[Power], unit: str) -> Figure:
    """A row for each area, a column for each day, a line for each monitor."""
    areas = list(dict.fromkeys(each.area for each in results))
    monitors = list(dict.fromkeys(each.monitor for each in results))
    figure, panels = _panels(len(areas) * len(DAYS), len(DAYS), 2, "r: cost of an extra region", "Q(r)")
    for each in results:
        panel = panels[areas.index(each.area) * len(DAYS) + DAYS.index(each.day)]
        style = monitors.index(each.monitor) % len(_COLOURS)
        profile = [each.distribution.profile(r) for r in PROFILE]
        label = _plain(each.monitor)
        panel.plot(
            PROFILE, profile, color=_COLOURS[style], marker=_MARKERS[style], ms=4, markevery=5, label=label
        )
        panel.set_title(f"{_plain(each.area.label)}, {unit} {each.day}", fontsize=10)
        panel.set_ylim(0, 1.05)
    return _legend(figure, panels[0])
