"""`[[exclude]]`: cases that say nothing of what is usual, as those of a festival or a known outbreak."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import date
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from streamscan.base.arrays import Bools
from streamscan.base.geography.regions import Regions
from streamscan.base.periods import Calendar
from streamscan.base.settings import Names, Settings
from streamscan.base.words import spelling
from streamscan.cases.case import Selection


class Exclusion(Settings):
    """Without `regions` or `streams` it holds for all. Both dates are inclusive."""

    first: date = Field(description="The first date left out.")
    last: date = Field(description="The last date left out.")
    regions: Names = Field(default=(), description="Regions and facilities. Default: all.")
    streams: Names = Field(default=(), description="Default: all.")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.last < self.first:
            raise ValueError("last is before first")
        if not 1 < self.first.year <= self.last.year < 9999:
            raise ValueError("the year is out of range")
        return self

    def bears_on(self, selection: Selection) -> bool:
        if not self.streams or selection is None:
            return True
        return not set(map(spelling, selection)).isdisjoint(map(spelling, self.streams))


def excluded_cells(
    exclusions: Iterable[Exclusion], regions: Regions, calendar: Calendar, periods: range
) -> Bools:
    """[periods, regions]. A period that is touched is left out whole."""
    cells = np.zeros((len(periods), len(regions)), np.bool_)
    for each in exclusions:
        first = calendar.period_at(calendar.start_of_day(each.first))
        last = calendar.period_at(calendar.start_of_day(date.fromordinal(each.last.toordinal() + 1)) - 1)
        rows = slice(max(first - periods.start, 0), max(last + 1 - periods.start, 0))
        cells[rows, regions.positions(each.regions) if each.regions else slice(None)] = True
    return cells
