"""Rows of one place and period add up only if they are parts of a whole."""

import re
import shlex
from collections import Counter
from itertools import product

import numpy as np
import pytest

from streamscan.base.errors import InputError
from streamscan.cases.case import NOT_REPORTED
from tests.readers.files.files import read, said
from tests.readers.messages.intake import ZIPS, counted, parser

DAYS = [f"2026-03-{day:02}" for day in range(1, 9)]
CELLS = list(product(DAYS, ZIPS[:4]))


def parts(values, seed=0, mean=4):
    """{cell: {value: count}}"""
    rng = np.random.default_rng(seed)
    return {cell: dict(zip(values, rng.poisson(mean, len(values)).tolist(), strict=True)) for cell in CELLS}


def totals(split):
    return +Counter({cell: sum(own.values()) for cell, own in split.items()})


def table(name, split, **more):
    """`more` are further values, each made from a cell's counts."""
    rows = [
        f'{day},{region},"{value}",{count}'
        for (day, region), own in split.items()
        for value, count in (own | {value: make(own) for value, make in more.items()}).items()
    ]
    return "\n".join([f"date,region,{name},cases", *rows])


def whole(own):
    return sum(own.values())


def counts(folder, content, using=None, stream=None, **options):
    using = using or parser()
    return counted(read(folder, content, using=using, **options).cases, using, stream)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("Altersgruppe", ["00-14", "15-59", "60+", "Unbekannt"]),
        ("group", ["<5", "5-17", "18 and over"]),
        ("band", ["0-5", "5-10"]),
        ("ageGroup", ["infants", "adults"]),
        ("stratum", ["Male", "Female"]),
        ("hospital", ["All Saints", "General"]),
        ("disease", ["Measles", "Mumps"]),
        ("report_date", ["2026-04-01", "2026-04-02"]),
    ],
)
def test_parts_of_a_whole_add_up(tmp_path, name, values):
    assert counts(tmp_path, table(name, split := parts(values))) == totals(split)


@pytest.mark.parametrize(
    ("name", "values", "total"),
    [
        ("Altersgruppe", ["00-14", "15-59", "60+"], "00+"),
        ("sex", ["M", "F"], ""),
        ("lab", ["north", "south"], "Total"),
        ("code", ["1", "2", "3"], "9"),
        ("hospital", ["All Saints", "General"], "County"),
        ("stream", ["gi", "rash"], "All"),
    ],
)
def test_a_total_beside_its_parts_counts_once_and_that_is_said(tmp_path, name, values, total):
    content = table(name, split := parts(values), **{total: whole})
    assert counts(tmp_path, content) == totals(split)
    assert f"{total!r} in {name!r} is the total" in read(tmp_path, content).notes[0]


def test_a_total_stands_for_parts_that_are_suppressed_or_overlap(tmp_path):
    split = parts(["0-4", "5-17", "18+"])
    content = table("age", split, **{"All ages": whole, "0-17": lambda own: own["0-4"] + own["5-17"]})
    assert counts(tmp_path, re.sub(r'(?m)(0-4"),[1-4]$', r"\1,<5", content)) == totals(split)


def test_the_parts_stand_where_they_are_read_and_a_stream_that_is_watched_stays(tmp_path):
    split = parts(["M", "F"])
    found = read(tmp_path, table("sex", split, Both=whole), using=parser(covariates=["sex"]))
    assert {case.labels["sex"] for case in found.cases} == {("M",), ("F",)}
    more = read(
        tmp_path, table("sex", split, Both=lambda own: whole(own) + 1), using=parser(covariates=["sex"])
    )
    assert "32 cases fewer than their totals; --where sex=Both" in more.notes[0]
    assert counts(tmp_path, table("stream", split, All=whole), parser(streams=["All"]), "All") == totals(
        split
    )


def test_a_county_beside_its_zip_codes_counts_once(tmp_path):
    rng, rows, expected = np.random.default_rng(1), [], {}
    for day in DAYS:
        north, south = rng.poisson(5, 2) + 1
        rows += [f"{day},n,{north}", f"{day},s,{south}", f"{day},02130,{north + south}"]
        expected[day, "02130"] = north + south
    using = parser(aliases={"n": "02130", "s": "02130"})
    assert counts(tmp_path, "\n".join(["date,region,cases", *rows]), using) == expected


@pytest.mark.parametrize(
    ("name", "values", "more"),
    [
        ("measure", ["cases"], {"deaths": lambda own: own["cases"] // 4}),
        ("measure", ["new cases"], {"total cases": lambda own: own["new cases"] + 50}),
        ("age", ["0-17", "18+"], {"0-4": lambda own: own["0-17"] // 2}),
        (
            "group",
            ["0-17", "18+"],
            {"M": lambda own: whole(own) // 2, "F": lambda own: (whole(own) + 1) // 2},
        ),
        ("lab", ["north", "south"], {}),
    ],
)
def test_what_may_overlap_stops_and_the_flags_that_it_prints_decide(tmp_path, name, values, more):
    content = table(name, split := parts(values), **more)
    with pytest.raises(InputError, match=f"differ in '{name}'") as error:
        read(tmp_path, content)
    (where,) = shlex.split(re.search(r"--where (.*?)\. If", error.value.cause)[1])
    first = {cell: own[values[0]] for cell, own in split.items()}
    assert counts(tmp_path, content, where=[where]) == +Counter(first)
    everything = sum(int(line.rpartition(",")[2]) for line in content.splitlines()[1:])
    assert f"--add-up {name}" in error.value.cause
    assert sum(counts(tmp_path, content, add_up=[name]).values()) == everything


def test_all_ages_by_sex_beside_both_sexes_by_age_is_not_added(tmp_path):
    rows = [
        f"{day},{region},{row}"
        for (day, region), own in parts("ab").items()
        for row in (f"0-17,all,{own['a']}", f"18+,all,{own['b']}", f"all,M,{own['b']}", f"all,F,{own['a']}")
    ]
    with pytest.raises(InputError, match="may be a total"):
        read(tmp_path, "\n".join(["date,region,age,sex,cases", *rows]))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("Datenstand", ["9.4.2026", "10.4.2026"]),
        ("version", ["v9", "v10"]),
        ("as at", ["2026-04-01", "2026-04-08"]),
    ],
)
def test_only_the_latest_release_counts(tmp_path, name, values):
    split, late = (
        parts(values[:1], mean=6),
        iter(np.random.default_rng(2).poisson(0.3, 2 * len(CELLS)).tolist()),
    )
    split = {cell: {values[1]: own[values[0]] + next(late)} | own for cell, own in split.items()}
    assert counts(tmp_path, table(name, split)) == +Counter(
        {cell: own[values[1]] for cell, own in split.items()}
    )


def test_the_flags_for_releases_take_the_latest_even_if_it_is_smaller(tmp_path):
    content = table(
        "seen", {cell: {"2026-04-01": 5, "2026-04-08": 5 - (cell[1] == "02130")} for cell in CELLS}
    )
    found = counts(tmp_path, content, column=["updated=seen"], replace_counts=True)
    assert found == {cell: 5 - (cell[1] == "02130") for cell in CELLS}


def test_a_count_that_is_repeated_for_each_value_or_a_table_that_was_pasted_twice_counts_once(tmp_path):
    split = parts(["first"], mean=9)
    assert counts(tmp_path, table("dose", split, second=whole)) == totals(split)
    content = table("dose", split)
    assert counts(tmp_path, f"{content}\n{content}") == totals(split)
    wide = "region,2026-03-01,2026-03-02,2026-03-02\n02130,1,2,{}"
    assert sum(counts(tmp_path, wide.format(2)).values()) == 3
    with pytest.raises(InputError, match="two columns are called '2026-03-02'"):
        read(tmp_path, wide.format(3))


def test_rows_that_no_column_tells_apart_add_up_with_a_warning(tmp_path):
    content = table("note", split := parts("ab")).replace('"b"', '"a"')
    assert counts(tmp_path, content) == totals(split)
    assert "no column says why" in said(read(tmp_path, content))[0]


def test_single_cases_that_were_counted_by_a_category_add_up_with_a_warning(tmp_path):
    split = {cell: dict(+Counter(own)) for cell, own in parts("abcdefgh", mean=0.4).items()}
    assert counts(tmp_path, table("serotype", split)) == totals(split)
    assert "--add-up serotype" in said(read(tmp_path, table("serotype", split)))[0]


def test_no_visit_of_a_line_list_is_taken_for_a_total_or_a_release(tmp_path):
    def listed(values):
        return {cell: dict.fromkeys(values[at % 3 == 0 :], 1) for at, cell in enumerate(CELLS)}

    split = listed(["all over", "cough"])
    assert counts(tmp_path, table("complaint", split)) == totals(split)
    content = table("export_date", listed(DAYS[:2]))  # The later export has a twin of every earlier row.
    with pytest.raises(InputError, match=r"may be releases.*--add-up export_date"):
        read(tmp_path, content)
    assert counts(tmp_path, content, add_up=["export_date"]) == totals(split)


def test_a_rare_disease_with_its_totals_counts_once(tmp_path):
    split = {cell: {"0-17": 1} for cell in CELLS[::5]}
    assert counts(tmp_path, table("age", split, Total=whole)) == totals(split)


def test_a_years_row_is_left_out_only_if_it_is_the_sum_of_its_months(tmp_path):
    months = "time,region,cases\n" + "".join(f"2025-{month:02},02130,10\n" for month in range(1, 13))
    assert sum(counts(tmp_path, months + "2025,02130,120").values()) == 120
    for row in ("2025,02130,3", "2024,02130,120"):
        with pytest.raises(InputError, match=r"line 14: .* whole year .*--add-up time"):
            read(tmp_path, months + row)
    assert sum(counts(tmp_path, months + "2025,02130,3", add_up=["time"]).values()) == 123


def test_running_totals_with_a_total_row(tmp_path):
    split = {(day, region): {"M": 2 * int(day[-2:]), "F": int(day[-2:])} for day, region in CELLS}
    found = counts(tmp_path, table("sex", split, Total=whole), cumulative=True)
    assert found == dict.fromkeys(CELLS[4:], 3)


@pytest.mark.parametrize(
    ("others", "blank"), [("2", 0), ("", 0), ("1", 0), ("0", NOT_REPORTED), ("80", NOT_REPORTED)]
)
def test_a_blank_in_a_table_of_counts_is_no_case(tmp_path, others, blank):
    rows = [f"{day},{region},{others if region != '02130' else ''}" for day, region in CELLS]
    found = read(tmp_path, "\n".join(["date,region,cases", *rows]))
    assert {case.count for case in found.cases if case.region == "02130"} == {blank}
    assert said(found)[0].startswith("warning: cases.csv: a blank count was taken as")


@pytest.mark.parametrize("seed", range(150))
def test_totals_releases_and_shuffles_leave_the_counts_or_stop_and_name_the_column(tmp_path, seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    names = [pick("age", "band", "g1"), pick("sex", "g2"), pick("release_date", "as_of", "d2")]
    ages, sexes = pick(["0-17", "18+"], ["a", "b", "c"]), pick(["M", "F"], ["1", "2"], ["x"])
    final = {
        (*cell, age, sex): rng.poisson(pick(0.3, 3, 30)) for cell in CELLS for age in ages for sex in sexes
    }
    releases = {"2026-04-15": final}
    for day in ["2026-04-08", "2026-04-01"][: rng.integers(3)]:
        releases[day] = {key: rng.binomial(count, 0.97) for key, count in [*releases.values()][-1].items()}
    of_ages, of_sexes = pick(None, "All ages", "Total", "", "99"), pick(None, "Both", "all")
    has_zeros, rows = rng.random() < 0.7, []
    for release, own in releases.items():
        sums = Counter()
        for (day, region, age, sex), count in own.items():
            for wider in product({age, of_ages} - {None}, {sex, of_sexes} - {None}):
                sums[day, region, *wider, release] += count
        rows += [",".join([*key, str(count)]) for key, count in sorted(sums.items()) if count or has_zeros]
    content = "\n".join([",".join(["date", "region", *names, "cases"]), *rng.permutation(rows)])
    expected = Counter()
    for (day, region, *_), count in final.items():
        expected[day, region] += count
    try:
        assert counts(tmp_path, content) == +expected
    except InputError as error:
        assert any(f"differ in {name!r}" in error.cause for name in names)
        assert names != ["age", "sex", "release_date"] or "99" in (of_ages,) or of_ages == ""


@pytest.mark.parametrize(
    ("total", "make"),
    [
        *((total, lambda own: whole(own) + own["M"] % 2) for total in ("Persons", "", "99")),
        *((total, lambda own: round(whole(own) / 5) * 5) for total in ("Totaal", "all_ages")),
    ],
)
def test_a_total_that_holds_a_few_more_or_was_rounded_counts_once(tmp_path, total, make):
    split = parts(["M", "F"], mean=30)
    assert counts(tmp_path, table("sex", split, **{total: make})) == {
        cell: make(split[cell]) for cell in CELLS
    }


@pytest.mark.parametrize(
    ("name", "values", "more"),
    [
        (
            "pathogen",
            ["Influenza A", "Influenza B", "RSV"],
            {"Influenza": lambda own: whole(own) - own["RSV"]},
        ),
        ("race", ["White", "Black", "Hispanic"], {"Not": lambda own: whole(own) - 2 * own["Hispanic"]}),
        ("race", ["White", "Black"], {"All races, Hispanic": lambda own: 70 - own["White"] // 2}),
        ("sex", ["M", "F"], {"99": lambda own: round(whole(own) / 5) * 5}),
        ("type", ["H1N1", "H3N2"], {"Influenza A": whole, "Influenza B": lambda own: own["H1N1"] % 4}),
        ("age", ["18-64", "65+"], {"18+": whole, "0-17": lambda own: own["65+"] % 9}),
        ("public_health_unit", ["PHU 1", "PHU 2"], {}),
        ("icd_version", ["9", "10"], {}),
        ("publication_date", ["2026-04-01", "2026-04-02"], {}),
    ],
)
def test_a_name_alone_drops_no_case_and_adds_none_twice(tmp_path, name, values, more):
    with pytest.raises(InputError, match=f"differ in '{name}'"):
        read(tmp_path, table(name, parts(values, mean=30), **more))


@pytest.mark.parametrize("has_ids", [False, True])
def test_visits_with_both_eyes_are_no_total(tmp_path, has_ids):
    header, *rows = table("eye", {cell: {"Both": 1, "Left": 1, "Right": 1} for cell in CELLS}).splitlines()
    lines = [f"id,{header}", *(f"v{at},{row}" for at, row in enumerate(rows))] if has_ids else [header, *rows]
    assert set(counts(tmp_path, "\n".join(lines)).values()) == {3}


@pytest.mark.parametrize("name", ["last_updated", "report_date", "d2"])
def test_counts_that_fill_up_are_releases_whatever_their_column_is_called(tmp_path, name):
    split = parts(["2026-04-15"], mean=20)
    earlier = {
        "2026-04-01": lambda own: whole(own) * 8 // 10,
        "2026-04-08": lambda own: whole(own) * 19 // 20,
    }
    assert counts(tmp_path, table(name, split, **earlier)) == totals(split)


def test_releases_in_an_unclear_order_stop_and_a_row_that_the_latest_lacks_stays_with_a_warning(tmp_path):
    split = parts(["01/05/2026"], mean=20)
    content = table("as_of", split, **{"02/04/2026": lambda own: whole(own) - 1})
    with pytest.raises(InputError, match="--date-order"):
        read(tmp_path, content)
    header, _, *rows = content.splitlines()
    split[CELLS[0]]["01/05/2026"] -= 1
    content = "\n".join([header, *rows])
    assert counts(tmp_path, content, date_order="dmy") == totals(split)
    warning = f"{whole(split[CELLS[0]])} cases count by an earlier release"
    assert warning in read(tmp_path, content, date_order="dmy").notes[0]


def test_a_rare_disease_without_zeros_is_not_doubled(tmp_path):
    split = {cell: {"0-17" if at % 3 else "18-99": 1 + (at == 7)} for at, cell in enumerate(CELLS)}
    with pytest.raises(InputError, match="differ in 'age'"):
        read(tmp_path, table("age", {cell: own | {"0-99": 1, "5-9": 1} for cell, own in split.items()}))
    releases = {cell: dict.fromkeys(["2026-04-01", "2026-04-08"], whole(own)) for cell, own in split.items()}
    assert counts(tmp_path, table("as_of", releases)) == totals(split)


def test_bands_apart_are_no_totals_of_each_other(tmp_path):
    split = {cell: own | {"18-64": whole(own)} for cell, own in parts(["0-17", "65+"], mean=20).items()}
    split[CELLS[0]]["18-64"] += 1
    assert counts(tmp_path, table("age", split)) == totals(split)


def test_a_release_that_is_sent_warns_that_others_count_beside_it(tmp_path):
    content = table("as_of", parts(["2026-04-01"]))
    assert "--replace-counts" in said(read(tmp_path, content))[0]
    assert "--replace-counts" not in said(read(tmp_path, content, replace_counts=True))[0]


def test_ages_in_months_beside_years_add_up(tmp_path):
    assert counts(tmp_path, table("age", split := parts(["0-11 m", "1-4 y", "5+ y"]))) == totals(split)


def test_rolling_weeks_stop(tmp_path):
    rows = [f"2026-03-{day:02}/2026-03-{day + 6:02},02130,9" for day in range(1, 9)]
    with pytest.raises(InputError, match="overlap, so cases would count twice"):
        read(tmp_path, "\n".join(["period,region,cases", *rows]))


def test_a_blank_in_a_ragged_weekly_table_is_no_case(tmp_path):
    cells = list(product(range(2, 31, 7), ZIPS[:3], "abc"))[::4]
    rows = [f"2026-03-{day:02},{region},{disease}," for day, region, disease in cells]
    assert sum(counts(tmp_path, "\n".join(["date,region,disease,cases", *rows]) + "1").values()) == 1


@pytest.mark.parametrize(
    ("name", "values", "total"),
    [
        ("age", ["0-5 months", "6-11 months", "12-23 months"], "<2 years"),
        ("age", ["<1", "1", "2", "3", "4"], "0-4"),
        ("age", ["children", "adults"], "0-99"),
        ("hospital", ["A", "B", "C"], "Sites 1-3"),
    ],
)
def test_a_total_that_is_named_like_a_band_counts_once(tmp_path, name, values, total):
    split = parts(values, mean=8)
    assert counts(tmp_path, table(name, split, **{total: whole})) == totals(split)


@pytest.mark.parametrize("total", ["Any gender", "Persons, all", "Persons (all ages)"])
def test_a_named_total_with_many_of_unknown_sex_is_not_added_to_its_parts(tmp_path, total):
    split = parts(["M", "F"], mean=30)
    try:
        found = counts(tmp_path, table("sex", split, **{total: lambda own: whole(own) + 12}))
    except InputError as stop:
        assert "differ in 'sex'" in str(stop)
    else:
        assert found == {cell: count + 12 for cell, count in totals(split).items()}


def test_releases_of_single_cases_stop_but_days_of_publication_add_up(tmp_path):
    releases = {cell: {"2026-04-01": 1} if at < 20 else {} for at, cell in enumerate(CELLS)}
    content = table("as_of", {cell: own | {"2026-04-08": 1} for cell, own in releases.items()})
    with pytest.raises(InputError, match=r"may be releases.*as_of=2026-04-08"):
        read(tmp_path, content)
    published = {cell: {f"2026-04-{at // 2 + lag:02}": 1 for lag in (1, 2)} for at, cell in enumerate(CELLS)}
    assert counts(tmp_path, table("published", published)) == totals(published)


@pytest.mark.parametrize("total", ["Any age (years)", "Persons of all ages", "Everyone (all ages)"])
def test_a_total_with_a_long_name_stands_for_suppressed_parts(tmp_path, total):
    split = parts(["0-17", "18-64", "65+"], mean=6)
    shown = {
        cell: {band: count if count >= 8 else "<8" for band, count in own.items()} | {total: whole(own)}
        for cell, own in split.items()
    }
    assert counts(tmp_path, table("age", shown)) == totals(split)


@pytest.mark.parametrize(
    ("name", "values_of", "doubt"),
    [
        ("age", lambda at: ["0-4", "All ages"][: 1 + bool(at)], "one may be a total"),
        ("age", lambda at: ["0-17", "0-4"][: 1 + at % 2], "bands overlap"),
        ("as_of", lambda at: ["2026-04-01", "2026-04-08"][: 1 + bool(at % 5)], "may be releases"),
    ],
)
def test_single_cases_that_are_listed_twice_stop(tmp_path, name, values_of, doubt):
    split = {cell: dict.fromkeys(values_of(at), 1) for at, cell in enumerate(CELLS)}
    with pytest.raises(InputError, match=f"differ in '{name}'.*{doubt}"):
        read(tmp_path, table(name, split))
    assert counts(tmp_path, table(name, split), add_up=[name]) == totals(split)


@pytest.mark.parametrize(("name", "values"), [("measure", ["cases", "admitted"]), ("file_date", DAYS[:2])])
def test_single_cases_that_always_have_a_twin_of_one_value_count_with_a_warning(tmp_path, name, values):
    split = {cell: dict.fromkeys(values[: 1 + at % 2], 1) for at, cell in enumerate(CELLS)}
    (note,) = read(tmp_path, table(name, split)).notes
    assert note.startswith("warning") and f"--where {name}={values[0]}" in note


@pytest.mark.parametrize("seed", range(20))
def test_single_cases_that_share_a_day_by_chance_add_up(tmp_path, seed):
    rng = np.random.default_rng(seed)
    mean, admitted = rng.choice([0.3, 1, 3]), rng.choice([0.1, 0.5])
    rows = [
        f"{day},{region},{'admitted' if rng.random() < admitted else 'home'},1"
        for day, region in product([f"2026-03-{day:02}" for day in range(1, 9)], ZIPS)
        for _ in range(rng.poisson(mean))
    ]
    file = read(tmp_path, "\n".join(["date,region,outcome,cases", *rows]))
    assert len(file.cases) == len(rows) and not file.notes


@pytest.mark.parametrize(("lacking", "warns"), [(DAYS[5], True), (DAYS[0], False)])
def test_a_period_that_a_later_release_skips_warns_unless_that_begins_after_it(tmp_path, lacking, warns):
    split = {
        cell: {"2026-04-01": own["a"]} | ({} if cell[0] == lacking else {"2026-04-08": own["a"]})
        for cell, own in parts(["a"], mean=9).items()
    }
    notes = read(tmp_path, table("as_of", split)).notes
    assert any("count by an earlier release" in note for note in notes) == warns


@pytest.mark.parametrize(
    "split",
    [
        parts(["White", "Black", "Any race, Hispanic"], mean=30),
        {CELLS[0]: {"White": 1, "Any race, Hispanic": 1}},
        {CELLS[0]: {"White": 1, "All races, Hispanic": 1}},
    ],
)
def test_hispanic_people_of_any_race_are_no_total(tmp_path, split):
    assert counts(tmp_path, table("race", split)) == totals(split)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("gender", ["M", "F", "T"]),
        ("shift", ["day", "both"]),
        ("days_ill", ["1-3", "2-5"]),
        ("setting", ["ED", "Total"]),
    ],
)
def test_visits_that_meet_by_chance_under_a_doubtful_name_count_with_a_warning(tmp_path, name, values):
    rng = np.random.default_rng(0)
    rows = [f"{rng.choice(DAYS)},{rng.choice(ZIPS)},{rng.choice(values)},1" for _ in range(100)]
    file = read(tmp_path, "\n".join([f"date,region,{name},cases", *rows]))
    assert len(file.cases) == 100 and "each row was taken for a case of its own" in file.notes[0]


@pytest.mark.parametrize(
    ("name", "part", "total"),
    [
        ("hospital", "A", "Total, all hospitals"),
        ("age", "0-17", "Any age (0+)"),
        ("sex", "F", "Any sex at birth"),
    ],
)
def test_single_cases_beside_a_total_with_a_long_name_count_once(tmp_path, name, part, total):
    assert counts(tmp_path, table(name, {cell: {total: 1, part: 1} for cell in CELLS})) == dict.fromkeys(
        CELLS, 1
    )
