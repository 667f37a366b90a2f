"""The one rule for tables of counts: before rows of one place and period are added, know why they repeat.

Parts of a whole add up. A total beside its parts, an earlier release and a count that is merely repeated do not.
"""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np

from streamscan.base.arrays import Bools, Ints
from streamscan.base.errors import InputError
from streamscan.base.words import as_typed, spelling
from streamscan.readers.files.tables.breakdowns import (
    ColumnCounts,
    have_overlapping_ages,
    names_a_release,
    names_a_total,
    orders_in_time,
)
from streamscan.readers.files.tables.columns import candidates, columns_named
from streamscan.readers.files.tables.count_table import Coded, CountTable, how_many, joined, keys_of, numbered
from streamscan.readers.files.tables.diseases import names_a_disease
from streamscan.readers.files.tables.table import Sheet
from streamscan.readers.files.text import WARNING, some

_PARTS_BY_ROLE = ("region", "state", "facility", "patient", "time", "latitude", "longitude")
_DATES_OF_CASES = re.compile(
    "onset|report|meld|notif|specimen|sample|collect|diagnos|admi|receiv|refdat", re.IGNORECASE
)
_FEWEST_STEPS = 5
_FEWEST_TWINS = 10
_VARIED = 4
_ROW_NUMBERS_FROM = 20


class UnclearRepeats(InputError):
    """The data do not say whether some rows add up."""


class Repeats:
    """Finds the rows that do not count, and says so in the sheet's notes."""

    def __init__(
        self, table: CountTable, kept: Bools, sheet: Sheet, watched_streams: Collection[str]
    ) -> None:
        """`kept` loses those rows."""
        self._table, self._kept, self._sheet = table, kept, sheet
        self._watched = set(map(spelling, watched_streams))

    def settle(self, *, are_running_totals: bool, has_ids: bool) -> None:
        """Raises `UnclearRepeats`."""
        columns, are_told_apart = self._telling_columns()
        if not (are_told_apart or has_ids):
            self._settle_equal_rows(columns, are_running_totals)
        if added := [repr(each.name) for each in columns if each.values and self._is_to_be_added(each)]:
            self._sheet.note(f"the counts were added up over {some(added)}, as asked")
        doubted = [each for each in columns if not self._is_to_be_added(each)]
        doubted.sort(key=lambda each: (not names_a_release(each.name), each.role != "ignored"))
        for column in doubted:
            while self._leave_out_by(column, columns):
                pass
        for column in doubted:
            self._check_parts(column, columns)

    def are_like_visits(self) -> bool:
        """Some are alike, or many are alone in their place and period. A table that counts twice has neither."""
        sizes = np.bincount(numbered(self._keys_without(None, [])))
        has_zeros = (self._table.count[self._kept] == 0).any()
        return not has_zeros and (bool(np.mean(sizes == 1) >= 0.3) or not self._telling_columns()[1])

    def settle_single_cases(self) -> None:
        """Counts of 1 agree by chance. So only names tell, and whether the cases of one value are listed again."""
        columns, are_told_apart = self._telling_columns()
        doubted = [each for each in columns if not self._is_to_be_added(each)]
        for column in doubted:
            named = [names_a_total(each) and "hispan" not in each.lower() for each in column.values]
            is_total = np.array(named)[column.codes[self._kept]]
            if is_total.any() and _any(numbered(self._keys_without(column, columns)), is_total).all():
                self._leave_out_by(column, columns)
        for column in (each for each in doubted if each.role not in ("stream", "region")):
            self._check_single_cases(column, columns, are_told_apart=are_told_apart)

    def _check_single_cases(self, column: Coded, columns: list[Coded], *, are_told_apart: bool) -> None:
        """A doubt stops the reading only if the rows pair up too. Otherwise it is a warning."""
        breakdown, groups = self._breakdown(column, columns)
        twins, values = self._twins(column, groups)
        share = twins.mean() if are_told_apart and len(twins) else 0.0
        is_beyond_chance = share >= 0.9 and len(twins) >= _FEWEST_TWINS
        if column.role == "ignored" and names_a_release(column.name):
            if share >= (0.5 if len(twins) >= _FEWEST_TWINS else 0.9):
                raise self._unclear(column, values, "which may be releases")
            self._sheet.warn(
                f"the cases were added up over {column.name!r}; if it names releases, choose one with --where"
            )
            return
        try:
            self._check_no_total_is_left(breakdown, columns)
            if breakdown.is_of_people:
                self._check_bands(breakdown)
            elif column.role == "ignored" and is_beyond_chance:
                raise self._unclear(column, values, "which may overlap")
        except UnclearRepeats as doubt:
            if breakdown.is_of_people and is_beyond_chance:
                raise
            self._sheet.warn(f"each row was taken for a case of its own, although {doubt.cause}")

    def _twins(self, column: Coded, groups: Ints) -> tuple[Bools, list[str]]:
        """The fullest value is the latest release, or else the commonest. Gives whether each row of another value has
        a twin of that one, and the values with it first."""
        codes, orders = column.codes[self._kept], []
        if names_a_release(column.name):
            orders = orders_in_time(column.values, self._sheet.options.date_order, numbers_too=True)
        ranks = orders[0] if orders else np.bincount(codes).argsort().argsort()
        is_fullest = ranks[codes] == ranks[codes].max()
        values = [column.values[code] for code in sorted(np.unique(codes), key=lambda code: -ranks[code])]
        return _any(groups, is_fullest)[~is_fullest], values

    def _is_to_be_added(self, column: Coded) -> bool:
        """A column of very many values tells single records apart."""
        return not column.values or any(
            columns_named([column.name], name) for name in self._sheet.options.add_up or ()
        )

    def _telling_columns(self) -> tuple[list[Coded], bool]:
        """The fewest that tell the rows of a place and period apart, and whether they do so for all."""
        table, rows = self._table, int(self._kept.sum())
        keys = keys_of([table.place, table.time], self._kept)
        groups, found = how_many(keys), []
        for column in sorted(table.others, key=_likeliness) if groups < rows else ():
            codes = column.codes[self._kept]
            if column.role == "ignored" and how_many(codes) == rows >= _ROW_NUMBERS_FROM:
                continue
            if groups < rows and (more := how_many(finer := joined(keys, codes))) > groups:
                keys, groups = finer, more
                found.append(column)
        for column in [each for each in found[:-1] if each.role == "ignored"]:
            if how_many(self._keys_without(column, found)) == groups:
                found = [each for each in found if each is not column]
        return found, groups == rows

    def _keys_without(self, column: Coded | None, columns: list[Coded]) -> Ints:
        return keys_of(
            [self._table.place, self._table.time, *(c for c in columns if c is not column)], self._kept
        )

    def _leave_out(self, among_kept: Bools, why: str) -> bool:
        rows = np.flatnonzero(self._kept)[among_kept]
        self._kept[rows] = False
        self._sheet.note_lines(self._table.lines[rows], why)
        return bool(len(rows))

    def _settle_equal_rows(self, columns: list[Coded], are_running_totals: bool) -> None:
        """Those that no column tells apart."""
        groups, counts = numbered(self._keys_without(None, columns)), self._table.count[self._kept]
        first = _least(groups, np.arange(len(groups), dtype=np.int32))
        is_later = first != np.arange(len(groups))
        is_copy = is_later & (counts == counts[first])
        are_copies = np.array_equal(is_copy, is_later) and how_many(counts[is_copy]) >= _VARIED
        if are_running_totals or are_copies:
            self._leave_out(is_copy, "a row that merely repeats another was counted once")
        elif counts[is_later].max() > 0:
            why = "rows repeat a place and period, and no column says why, so their counts were added up"
            self._sheet.note_lines(self._table.lines[self._kept][is_later], why, WARNING)

    def _breakdown(self, column: Coded, columns: list[Coded]) -> tuple[ColumnCounts, Ints]:
        groups = numbered(self._keys_without(column, columns))
        return ColumnCounts.of(column, self._kept, groups, self._table.count[self._kept]), groups

    def _leave_out_by(self, column: Coded, columns: list[Coded]) -> bool:
        """Whether any row was left out."""
        breakdown, groups = self._breakdown(column, columns)
        codes, name = column.codes[self._kept], repr(column.name)
        if not len(breakdown.counts):
            return False
        if (ranks := self._ranks_of_releases(breakdown)) is not None:
            why = f"of the releases in {name} only the latest counts, so earlier ones were left out"
            age = -ranks.astype(np.int32)[codes]
            newest = _least(groups, age)
            self._warn_of_rows_without_successor(column, age, newest)
            return self._leave_out(age != newest, why)
        if column.role in ("ignored", "used") and breakdown.is_repeated():
            is_unknown = self._table.count[self._kept] < 0
            order = is_unknown * len(column.values) + codes.astype(np.int32)
            why = f"the count is the same for each value of {name}, so it was counted once"
            return self._leave_out(order != _least(groups, order), why)
        if (total := breakdown.total()) is None:
            return False
        value, is_total = column.values[total], codes == total
        if column.role == "ignored":
            why = f"{value!r} in {name} is the total of the other rows, so those were left out"
            return self._leave_out(~is_total & _any(groups, is_total), why)
        if column.role == "stream" and (spelling(value) in self._watched or not names_a_total(value)):
            return False
        self._warn_of_a_shortfall(column, value, groups, is_total)
        why = f"{value!r} in {name} is the total of the other rows, and was left out"
        return self._leave_out(is_total & _any(groups, ~is_total), why)

    def _warn_of_a_shortfall(self, column: Coded, value: str, groups: Ints, is_total: Bools) -> None:
        counts = self._table.count[self._kept].clip(min=0)
        signed = np.where(is_total, counts, -counts) * _any(groups, ~is_total)
        if lacking := int(np.bincount(groups, signed).clip(min=0).sum()):
            self._sheet.warn(
                f"the rows by {column.name!r} hold {lacking:,} cases fewer than their totals; "
                f"--where {as_typed(f'{column.name}={value}')} reads the totals instead"
            )

    def _ranks_of_releases(self, breakdown: ColumnCounts) -> Ints | None:
        """None unless the column's values are releases of the table, in which counts stay or grow."""
        column = breakdown.column
        is_named = names_a_release(column.name)
        if column.role not in ("ignored", "updated") or (
            column.role == "updated" and self._sheet.options.replace_counts
        ):
            return None
        orders = orders_in_time(column.values, self._sheet.options.date_order, numbers_too=is_named)
        if not any(map(breakdown.are_releases, orders)):
            return None
        if len(orders) > 1:
            cause = f"the releases in {column.name!r} could be day first or month first; say --date-order dmy or mdy"
            raise UnclearRepeats(cause, self._sheet.path)
        return orders[0]

    def _warn_of_rows_without_successor(self, column: Coded, age: np.ndarray, newest: np.ndarray) -> None:
        """They may have been withdrawn, or merely not revised."""
        table, kept = self._table, self._kept
        times = np.argsort(np.argsort(table.time.values)).astype(np.int32)[table.time.codes[kept]]
        first, last = _least(age - age.min(), times), -_least(age - age.min(), -times)
        newest_of_period = np.zeros(len(table.time.values), np.int32)
        for row in np.unique(age, return_index=True)[1][::-1]:
            newest_of_period[first[row] : last[row] + 1] = age[row]
        is_passed_over = (age == newest) & (newest > newest_of_period[times])
        if cases := int(table.count[kept][is_passed_over].clip(min=0).sum()):
            latest = column.values[int(column.codes[kept][age.argmin()])]
            self._sheet.warn(
                f"{cases:,} cases count by an earlier release, since a later one of their period lacks their row; "
                f"if each release is the whole table, say --where {as_typed(f'{column.name}={latest}')}"
            )

    def _check_parts(self, column: Coded, columns: list[Coded]) -> None:
        """What is left must be parts of a whole."""
        breakdown, _ = self._breakdown(column, columns)
        if column.role not in ("stream", "region"):
            self._check_no_total_is_left(breakdown, columns)
        if not len(breakdown.counts):
            return
        if column.role not in ("stream", "region") and (dependent := breakdown.adding_up_to_others()):
            raise self._unclear(column, dependent, "of which some may be the sum of others")
        if breakdown.is_of_people and column.role not in ("stream", "region"):
            self._check_bands(breakdown)
        elif not self._holds_parts(breakdown):
            if not breakdown.is_a_tally():
                raise self._unclear(column, breakdown.together, "which may overlap")
            return self._sheet.warn(
                f"the counts were added up over {column.name!r}, whose values look like parts of a whole; "
                f"--add-up {as_typed(column.name)} says that they are"
            )
        if column.role == "ignored":
            self._sheet.note(f"the counts were added up over {column.name!r}")

    def _check_bands(self, breakdown: ColumnCounts) -> None:
        for way in np.unique(breakdown.is_present, axis=0)[:1000]:
            if have_overlapping_ages([breakdown.values[at] for at in np.flatnonzero(way)]):
                raise self._unclear(breakdown.column, breakdown.together, "whose bands overlap")

    def _holds_parts(self, breakdown: ColumnCounts) -> bool:
        column, options = breakdown.column, self._sheet.options
        if column.role not in ("ignored", "updated") or names_a_disease(column.name):
            return True
        if column.role == "updated" and options.replace_counts:
            return True
        if any(
            candidates([column.name], role, options.model_copy(update={"column": None}))
            for role in _PARTS_BY_ROLE
        ):
            return True
        if orders := orders_in_time(column.values, options.date_order, numbers_too=False):
            earlier, later = breakdown.steps(orders[0])
            often_fall = len(later) >= _FEWEST_STEPS and np.mean(later < earlier) > 0.3
            only_grow = (
                len(later) >= _FEWEST_STEPS
                and np.mean(later >= earlier) > 0.9
                and later.sum() > earlier.sum()
            )
            is_of_cases = _DATES_OF_CASES.search(column.name) and not only_grow
            return not names_a_release(column.name) and bool(often_fall or is_of_cases)
        place = self._table.place
        is_within_places = how_many(keys_of([column, place], self._kept)) == len(breakdown.codes)
        return is_within_places and how_many(place.codes[self._kept]) > 1

    def _check_no_total_is_left(self, breakdown: ColumnCounts, columns: list[Coded]) -> None:
        """As where a table has all ages by sex, and both sexes by age. But All Saints is a hospital."""
        column = breakdown.column
        named = [
            names_a_total(each) and (breakdown.is_of_people or " " not in each) for each in column.values
        ]
        is_total = np.array(named)[column.codes[self._kept]]
        if not is_total.any():
            return
        without_totals = [
            each for each in columns if each.role == "stream" or not any(map(names_a_total, each.values))
        ]
        groups = numbered(self._keys_without(None, without_totals))
        has_cases = self._table.count[self._kept] > 0
        if (clash := _any(groups, is_total & has_cases) & _any(groups, ~is_total & has_cases)).any():
            codes = np.unique(column.codes[self._kept][clash]).tolist()
            values = sorted(
                (column.values[code] for code in codes), key=lambda value: not names_a_total(value)
            )
            raise self._unclear(column, values, "of which one may be a total")

    def _unclear(self, column: Coded, values: list[str], doubt: str) -> UnclearRepeats:
        name = column.name
        cause = (
            f"rows of one place and period differ in {name!r} ({some((repr(each[:40]) for each in values), 5)}), "
            f"{doubt}. To choose rows, say --where {as_typed(f'{name}={values[0][:100]}')}. "
            f"If they are parts of a whole, say --add-up {as_typed(name)}"
        )
        if orders_in_time(column.values, self._sheet.options.date_order, numbers_too=False):
            cause += f". If they are releases, say --column {as_typed(f'updated={name}')} --replace-counts"
        return UnclearRepeats(cause, self._sheet.path)


def _likeliness(column: Coded) -> tuple[bool, bool, int]:
    """Of telling rows apart. Numbers, such as rates, may do so by chance."""
    are_numbers = all(re.fullmatch(r"[\d.,]*", value) for value in column.values[:100])
    is_measure = are_numbers and not names_a_release(column.name) and len(column.values) > 12
    return column.role == "ignored", is_measure, len(column.values) or len(column.codes)


def _any(groups: Ints, truths: Bools) -> Bools:
    """For each row: whether it holds for any row of its group."""
    found = np.zeros(int(groups.max(initial=0)) + 1, np.bool_)
    found[groups[truths]] = True
    return found[groups]


def _least(groups: Ints, numbers: np.ndarray) -> np.ndarray:
    """For each row: the least in its group."""
    least = np.full(int(groups.max(initial=0)) + 1, numbers.max(initial=0))
    np.minimum.at(least, groups, numbers)
    return least[groups]
