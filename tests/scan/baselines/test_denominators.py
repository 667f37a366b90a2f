import csv
from collections import defaultdict

import numpy as np
import pytest

from streamscan.base.errors import InputError
from streamscan.base.periods import Calendar
from streamscan.scan.baselines import Table, given_expectation, period_days, population_at_risk, standardise
from tests.shared import shared

DAYS = Calendar("day", "Europe/Berlin")
FIRST = DAYS.period_of("2024-03-29")


def table(rows, phi=None, **labels):
    region, day, value = np.array(rows).T
    time = np.array([DAYS.start(FIRST + int(d)) for d in day])
    return Table(region.astype(int), time, value * 1.0, phi and np.array(phi), labels, "people.csv")


def test_population_is_linear_between_censuses_and_flat_outside():
    rows = table([(0, 1, 100), (0, 3, 300), (1, 2, 7)])
    people = population_at_risk(rows, 3, DAYS, FIRST, FIRST + 3, holding="census")
    assert pytest.approx(np.array([[100, 150, 250, 300], [7] * 4, [0] * 4])) == people[()].T


def test_rows_on_consecutive_days_each_hold_for_their_day():
    people = population_at_risk(table([(0, 0, 10), (0, 1, 100), (0, 3, 300)]), 1, DAYS, FIRST, FIRST + 4)
    assert people[()].ravel() == pytest.approx([10, 100, 200, 300, 300])


def test_a_census_inside_a_period_bends_its_line():
    weeks = Calendar("week", "Europe/Berlin")
    week = weeks.period_of("2024-04-01")
    people = population_at_risk(table([(0, 3, 0), (0, 5, 70)]), 1, weeks, week, week)
    assert people[()][0, 0] == pytest.approx((2 * 35 + 5 * 70) / 7)


def test_rows_are_chosen_by_stream_and_summed_over_other_labels():
    people = table([(0, 0, 1), (0, 0, 2), (0, 0, 4)], stream=["a", "a", "b"], sex=["f", "m", "f"])

    def at_risk(**options):
        return {
            key: value.item()
            for key, value in population_at_risk(people, 1, DAYS, FIRST, FIRST, **options).items()
        }

    assert at_risk() == {(): 7}
    assert at_risk(by=("sex",)) == {("f",): 5, ("m",): 2}
    assert at_risk(streams=frozenset("b"), by=("sex",)) == {("f",): 4}
    with pytest.raises(InputError, match=r"people\.csv: .* no column 'age'"):
        at_risk(by=("age",))
    with pytest.raises(InputError, match="stream 'c'"):
        at_risk(streams=frozenset("c"))


def test_period_lengths():
    assert list(period_days(DAYS, FIRST, FIRST + 3)) == [1] * 4
    assert list(period_days(Calendar("year"), 2023, 2024)) == [365, 366]
    assert period_days(Calendar("hour"), 470_000, 470_000) == pytest.approx([1 / 24])


def test_standardising_uses_each_stratums_rate():
    cases = {("old",): np.array([[3, 1], [50, 0]]), ("young",): np.array([[0, 1], [0, 0]])}
    people = {("old",): np.array([[30.0, 10]] * 2), ("young",): np.array([[0.0, 100]] * 2)}
    assert standardise(cases, people, rate_from=slice(1)) == pytest.approx(np.array([[3, 2]] * 2))
    with pytest.raises(InputError, match="stratum young has cases but no population"):
        standardise(cases, {("old",): people[("old",)]})


def test_new_mexico_has_satscans_expected_count():
    with shared("data", "new-mexico", "population_stratified.csv").open() as file:
        rows = list(csv.DictReader(file))
    ids, years = sorted({row["region"] for row in rows}), Calendar("year")
    people = Table(
        np.array([ids.index(row["region"]) for row in rows]),
        np.array([Calendar().start(Calendar().period_of(row["date"])) for row in rows]),
        np.array([float(row["population"]) for row in rows]),
        labels={name: [row[name] for row in rows] for name in ("age_group", "sex")},
    )
    cases = defaultdict(lambda: np.zeros((17, len(ids)), dtype=int))
    with shared("data", "new-mexico", "cases_stratified.csv").open() as file:
        for row in csv.DictReader(file):
            if (year := int(row["date"][:4])) <= 1989:
                cases[row["age_group"], row["sex"]][year - 1973, ids.index(row["region"])] += int(
                    row["count"]
                )
    at_risk = population_at_risk(people, len(ids), years, 1973, 1989, by=("age_group", "sex"))
    days = period_days(years, 1973, 1989)[:, None]
    expected = standardise(cases, {stratum: value * days for stratum, value in at_risk.items()})
    inside = expected[-2:, ids.index("Chaves")].sum()
    outside, total = expected.sum() - inside, sum(counts.sum() for counts in cases.values())
    assert 16 * np.log(16 / inside) + (total - 16) * np.log((total - 16) / outside) == pytest.approx(
        5.800224, abs=1e-6
    )


def test_given_rows_add_up_with_their_variances():
    given = table([(0, 0, 2), (0, 0, 4), (1, 1, 3), (1, 9, 5)], phi=[1, 8, np.inf, 1])
    mean, dispersion = given_expectation(given, 2, DAYS, FIRST, FIRST + 1)
    assert mean.tolist() == [[6, 0], [0, 3]]
    assert dispersion.tolist() == [[2, 1], [1, 1]]
    with pytest.raises(InputError, match="period 2024-03-31"):
        given_expectation(given, 2, DAYS, FIRST, FIRST + 2)
