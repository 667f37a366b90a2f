"""What the counts and the names show of a column in which rows of one place and period differ."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import compress, pairwise

import numpy as np
from numpy.typing import NDArray

from streamscan.base.arrays import Bools, Floats, Ints
from streamscan.readers.files.tables.count_table import Coded
from streamscan.readers.messages.dates import parse_moment
from streamscan.readers.messages.streams.text import fold

_MOST_CELLS = 2_000_000
_NEARLY_ALL = 0.9
_VARIED = 4
"""So many different counts do not agree by chance."""
_FEWEST_GROUPS = 5

_SURE, _SUSPECT = 9.0, 4.5
"""Of `agreement`: chance gives as much less than once in 8,000 tables, and once in 90."""
_MOST_COMPARED = 200

_TOTAL = re.compile(
    r"(?!.*\b(other|ander|autre|otr|outr))"
    r"((all|allages|both|tot|totaa?l[et]?|overall|combined|alle|gesamt|insgesamt|summe|tous|toutes|todos|todas|ambos"
    r"|ensemble)\b.*|.*\b(total|combined|gesamt|insgesamt)\)?|0+ ?\+|t|\*"
    r"|any( (ages?|sex|gender|race|ethnicity)\b(?!.*(hispan|latin)).*)?|(persons|everyone)(\W+(of )?(all|any)\b.*)?)"
)
_PARTITIONS = re.compile(
    r"\b(ages?(gr\w*|band|cat\w*)?|alter\w*|edad\w*|idade|etari[ao]|leeftijd\w*|sexe?|sexo|gender|geschlecht|race|raca"
    r"|ethnic\w*|hour|shift)\b"
)
_RELEASES = re.compile(
    r"\b(releas\w*|version|revis\w*|vintage|as ?of|issued?|publi(shed|cation)|snapshot|extract\w*|download\w*|export\w*"
    r"|(daten)?stand|edition)\b"
)
_SEXES = re.compile(r"[mfwux]|(fe)?males?|(wo)?m[ae]n|mannlich|weiblich|divers\w*|other")
_NOT_STATED = re.compile(r"|un[kb]\w*|not .*|missing|n/?a|ignorado")
_RANGE = re.compile(r"\D*?(\d{1,3}) ?\w{,6}? ?(?:-|\u2013|to|bis|a) ?\D?(\d{1,3})\D*")
_UNDER = re.compile(r"(?:<|under|unter|less than|menor de) ?(\d{1,3})\D*")
_OVER = re.compile(
    r"(?:>=?|\u2265|over|ab) ?(\d{1,3})\D*|\D?(\d{1,3}) ?(?:\w+ )?(?:\+|(?:and|or) (?:over|older|above))\D*"
)
_OTHER_UNITS = re.compile(r"month|week|day|monat|mes|(\b|\d)(m|mos?|mths?|d|dias?|tage?|jours?|w|wks?)\b")
_OLDEST = 200


def _words(name: str) -> str:
    return re.sub(r"[\W_]+", " ", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def names_a_total(value: str) -> bool:
    return _TOTAL.fullmatch(fold(value).replace("_", " ").strip()) is not None


def names_a_release(column: str) -> bool:
    return _RELEASES.search(_words(column)) is not None


def _ages(value: str) -> tuple[int, int] | None:
    if found := _UNDER.fullmatch(value):
        return 0, int(found[1]) - 1
    if found := _OVER.fullmatch(value):
        return int(found[1] or found[2]), _OLDEST
    return (int(found[1]), int(found[2])) if (found := _RANGE.fullmatch(value)) else None


def have_overlapping_ages(values: Sequence[str]) -> bool:
    """Bands may share an end, as 0-5 and 5-10 do."""
    in_years = [value for value in map(fold, values) if not _OTHER_UNITS.search(value)]
    bands = sorted(filter(None, map(_ages, in_years)))
    return any(later[0] < earlier[1] for earlier, later in pairwise(bands))


def _stated(values: Sequence[str]) -> list[str]:
    return [
        value for value in map(fold, values) if not (_NOT_STATED.fullmatch(value) or names_a_total(value))
    ]


def is_of_people(name: str, values: Sequence[str]) -> bool:
    """Whether it holds something of which each person has just one, such as an age."""
    stated = _stated(values)
    are_ages, are_sexes = all(map(_ages, stated)), all(map(_SEXES.fullmatch, stated))
    if stated and (are_ages or are_sexes):
        return True
    is_mixed = any(map(_ages, stated)) and any(map(_SEXES.fullmatch, stated))
    return _PARTITIONS.search(_words(name)) is not None and not is_mixed


def orders_in_time(values: Sequence[str], date_order: str | None, *, numbers_too: bool) -> list[Ints]:
    """The rank of each value, for each way to read them all as dates. A blank comes first."""
    given = [value for value in values if value]
    if numbers_too and all(re.fullmatch(r"\D{,10}\d{1,4}(\.\d+)*", value) for value in given):
        return [_ranks([[int(number) for number in re.findall(r"\d+", value)] for value in values])]
    found: list[Ints] = []
    for order in ([date_order] if date_order else ["mdy", "dmy"]) * all(
        len(each) >= len("1/1/26") for each in given
    ):
        with suppress(ValueError):
            ranks = _ranks([value and parse_moment(value, order).isoformat() for value in values])
            found += [ranks] * (not found or not np.array_equal(ranks, found[0]))
    return found


def agreement(one: Floats, other: Floats, *, has_zeros: bool) -> float:
    """Minus the logarithm of the chance that counts of different cases lie as close together, by Chernoff's bound.

    In a table that leaves out its zeros, small counts are alike by that alone.
    """
    both = one + other
    is_telling = both >= (1 if has_zeros else 6)
    if not is_telling.any():
        return 0.0
    spread = max(float(np.mean((one - other)[is_telling] ** 2 / both[is_telling])), 0.005)
    # Counts that were rounded or smoothed vary a little less than chance has it.
    return 0.0 if spread > 0.4 else int(is_telling.sum()) / 2 * (spread - 1 - math.log(spread))


def _ranks(keys: Sequence[str] | Sequence[list[int]]) -> Ints:
    return np.argsort(sorted(range(len(keys)), key=keys.__getitem__))


@dataclass(frozen=True)
class ColumnCounts:
    """A sample of the groups of rows that differ in this column alone, and have cases."""

    column: Coded
    codes: Ints
    """Of the values that its rows have."""
    counts: Floats
    """[groups, values]: NaN where a count is not known, and 0 where there is no row."""
    is_present: Bools
    filled: float
    """The share of the values that a group has, over all groups."""

    @classmethod
    def of(cls, column: Coded, rows: Bools, groups: Ints, counts: NDArray[np.int32]) -> ColumnCounts:
        """`groups` and `counts` are those of the chosen `rows`."""
        codes, sizes = column.codes[rows], np.bincount(groups)
        used = np.flatnonzero(np.bincount(codes))
        has_cases = np.zeros(len(sizes), np.bool_)
        has_cases[groups[counts > 0]] = True
        telling = np.flatnonzero((sizes > 1) & has_cases)
        sample = telling[:: 1 + len(telling) * len(used) // _MOST_CELLS]
        is_sampled = np.isin(np.arange(len(sizes)), sample)[groups]
        cells = np.searchsorted(sample, groups[is_sampled]), np.searchsorted(used, codes[is_sampled])
        table, is_present = np.zeros((len(sample), len(used))), np.zeros((len(sample), len(used)), np.bool_)
        np.add.at(table, cells, np.where(counts[is_sampled] < 0, np.nan, counts[is_sampled]))
        is_present[cells] = True
        is_split = is_present.sum(axis=1) > 1
        return cls(column, used, table[is_split], is_present[is_split], len(codes) / (len(sizes) * len(used)))

    @cached_property
    def values(self) -> list[str]:
        return [self.column.values[code] for code in self.codes.tolist()]

    @property
    def together(self) -> list[str]:
        """The values that share a group with another."""
        return [self.values[at] for at in np.flatnonzero(self.is_present.any(axis=0)).tolist()]

    @cached_property
    def is_of_people(self) -> bool:
        return is_of_people(self.column.name, self.values)

    @cached_property
    def has_zeros(self) -> bool:
        return bool((self.counts[self.is_present] == 0).any())

    def total(self) -> int | None:
        """The code of the value that stands for all the others."""
        sums = np.nansum(self.counts, axis=0)
        named = [at for at, value in enumerate(self.values) if names_a_total(value)]
        for at in sorted({int(sums.argmax()), *named}, key=lambda at: -sums[at]):
            if self._is_total(at, is_named=at in named):
                return int(self.codes[at])
        return None

    def _is_total(self, at: int, *, is_named: bool) -> bool:
        groups = self.is_present[:, at] & np.isfinite(self.counts[:, at])
        whole, parts = self.counts[groups, at], np.delete(self.counts[groups], at, axis=1)
        known, has_gaps = np.nansum(parts, axis=1), np.isnan(parts).any(axis=1)
        if not len(whole) or self.is_present[:, at].mean() < 0.5:
            return False
        if is_named and self._is_plainly_a_total(at, whole, np.nan_to_num(parts)):
            return True
        if self._is_a_band_apart(at):
            return False
        if self._agreement_with_the_rest(at) >= _SURE and (is_named or _nearly_all(whole >= known)):
            return True
        is_mixed = np.count_nonzero(parts > 0, axis=1) > 1
        if not is_named and (np.count_nonzero(is_mixed & ~has_gaps) < _FEWEST_GROUPS or _is_uniform(whole)):
            return False
        # By age, and again by sex.
        ways = max(round(known[~has_gaps].sum() / max(whole[~has_gaps].sum(), 1)), 1)
        if (
            ways > 1
            and (_is_uniform(whole) or not is_named)
            and _nearly_all(np.nanmax(parts, axis=1) == whole)
        ):
            return False
        fits = np.where(has_gaps, known <= ways * whole, known == ways * whole)
        return _nearly_all(fits) and (is_named or _nearly_all(fits[is_mixed & ~has_gaps]))

    def _is_plainly_a_total(self, at: int, whole: Floats, parts: Floats) -> bool:
        """By its name, although its parts overlap or leave some cases out. "All races, Hispanic" is none."""
        if len(_words(self.values[at]).split()) > (2 if self.is_of_people else 1):
            return False
        if self.is_of_people and have_overlapping_ages(self.values[:at] + self.values[at + 1 :]):
            return _nearly_all(whole >= parts.max(axis=1))
        return _nearly_all(whole >= parts.sum(axis=1)) and (
            self.is_of_people or whole.sum() <= 1.5 * parts.sum()
        )

    def _is_a_band_apart(self, at: int) -> bool:
        """Ages that no other value shares are no total, however well the counts agree."""
        stated = _stated(self.values)
        are_years = all(_ages(value) and not _OTHER_UNITS.search(value) for value in stated)
        return fold(self.values[at]) in stated and are_years and not have_overlapping_ages(stated)

    def _agreement_with_the_rest(self, at: int) -> float:
        """Of one value's counts with the sums of two or more others."""
        counts = self.counts[np.isfinite(self.counts).all(axis=1)]
        rest = np.delete(counts, at, axis=1)
        if np.count_nonzero(rest.any(axis=0)) < 2 or rest.sum(axis=0).max() > 0.95 * rest.sum():
            return 0.0
        return agreement(counts[:, at], rest.sum(axis=1), has_zeros=self.has_zeros)

    def adding_up_to_others(self) -> list[str]:
        """Values of which some are the sum of others, as Influenza is of A and B, or as in two ways to split."""
        largest = int(np.nansum(self.counts, axis=0).argmax())
        if self._agreement_with_the_rest(largest) >= _SUSPECT and not self._is_a_band_apart(largest):
            return sorted(self.values, key=lambda value: value != self.values[largest])
        counts = self.counts[np.isfinite(self.counts).all(axis=1)][: 10 * _MOST_COMPARED]
        commonest = np.argsort(-counts.sum(axis=0), kind="stable")[:_MOST_COMPARED].tolist()
        varied = [at for at in commonest if len(np.unique(counts[:, at])) >= _VARIED]
        if len(varied) < 3 or len(np.unique(counts[:, varied], axis=0)) < len(varied) + _FEWEST_GROUPS:
            return []
        _, sizes, weights = np.linalg.svd(counts[:, varied], full_matrices=False)
        in_a_sum = abs(weights[sizes < 1e-9 * sizes[0]]).max(axis=0, initial=0) > 1e-6
        return [self.values[at] for at in compress(varied, in_a_sum)]

    def are_releases(self, ranks: Ints) -> bool:
        """Whether its counts, in this order, are of the same cases."""
        earlier, later = self.steps(ranks)
        found = agreement(earlier, later, has_zeros=self.has_zeros)
        if not names_a_release(self.column.name):
            return found >= _SURE and _nearly_all(later >= earlier)
        return found >= _SUSPECT or (_nearly_all(later >= earlier) and np.mean(later == earlier) >= 0.6)

    def is_repeated(self) -> bool:
        """Whether each group has one count, whatever the value."""
        shown = np.where(self.is_present, self.counts, np.nan)
        largest, smallest = np.fmax.reduce(shown, axis=1), np.fmin.reduce(shown, axis=1)
        return bool((largest == smallest).all()) and len(np.unique(largest)) >= _VARIED

    def is_a_tally(self) -> bool:
        """As when single cases are counted by a category: few rows, and none that holds the rest."""
        largest = self.counts[:, int(np.nansum(self.counts, axis=0).argmax())]
        holds_the_rest = _nearly_all(largest >= np.fmax.reduce(self.counts, axis=1))
        return self.filled < 0.5 and bool((self.counts[self.is_present] > 0).all()) and not holds_the_rest

    def steps(self, ranks: Ints) -> tuple[Floats, Floats]:
        """Each known count, and the next one of its group. `ranks` puts the column's codes in order."""
        order = np.argsort(ranks[self.codes])
        counts = self.counts[:, order]
        group, at = np.nonzero(self.is_present[:, order] & np.isfinite(counts))
        follows = group[1:] == group[:-1]
        return counts[group, at][:-1][follows], counts[group, at][1:][follows]


def _nearly_all(truths: Bools) -> bool:
    return bool(len(truths)) and float(truths.mean()) >= _NEARLY_ALL


def _is_uniform(counts: Floats) -> bool:
    return bool((counts == counts[0]).all())
