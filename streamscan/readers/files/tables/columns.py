"""The names under which tables hold each kind of column."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache

from streamscan.readers.files.options import ReadOptions
from streamscan.readers.messages.addresses import ADDRESS_PARTS
from streamscan.readers.messages.dates import parse_moment
from streamscan.readers.messages.streams.text import fold

PLACED = ("region", "latitude", "y")
"""The roles that can say where."""

_WEEK = (
    "week year_week mmwr_week epi_week iso_week cdc_week calendar_week week_number week_no week_num wk kw"
    " kalenderwoche meldewoche woche semaine semana"
)
_WEEK_END = "week_end week_ending week_end_date week_ending_date"
_MONTH = "month year_month monat"
_WEEK_YEAR = "mmwr_year current_mmwr_year epi_year iso_year"
_YEAR = f"year jahr meldejahr annee {_WEEK_YEAR}"
_TOTAL = "cumulative_cases cases_cumulative cum_cases cumulative_count"

_SYNONYMS = {
    "region": "region region_id region_code zip zipcode zip5 postal_code postcode patient_zip patient_zipcode"
    " c_patient_zip modzcta zcta zcta5 zcta5ce10 zcta5ce20 fips fips_code county_fips geoid location_id loc_id"
    " location area_code area tract county district plz ags"
    " organisation_unit_id organisation_unit_code organisation_unit",
    "name": "name region_name area_name county_name label namelsad name_en nom nombre",
    "date": "date visit_date event_date case_date admit_date admission_date arrival_date date_of_visit datum"
    " datetime timestamp visit_datetime c_visit_date_time c_visit_date onset_date report_date",
    "time": "time visit_time arrival_time admit_time",
    "period": f"period period_id period_code period_name week_start week_beginning week_starting day"
    f" {_WEEK_END} {_WEEK} {_MONTH} {_YEAR}",
    "week_end": _WEEK_END,
    "week": _WEEK,
    "month": _MONTH,
    "year": _YEAR,
    "week_year": f"{_WEEK_YEAR} {_YEAR}",
    "count": "count cases case_count counts n_cases num_cases number_of_cases observed visits n freq frequency"
    f" anzahl new_cases cases_new daily_cases weekly_cases anzahl_fall falle faelle fallzahl casos {_TOTAL}",
    "running_total": _TOTAL,
    "state": "state state_name province province_state bundesland",
    "stream": "stream streams syndrome syndromes category_flat",
    "id": "id visit_id c_biosense_id visit_number encounter_id case_id event_id",
    "facility": "facility facility_id hospital_name hospital facility_name",
    "updated": "updated updated_at last_updated",
    "reported": "report_date date_reported reported reported_date date_of_report reporting_date notification_date"
    " date_notified date_received received_date meldedatum",
    "deleted": "deleted withdrawn",
    "patient": "patient patient_id c_unique_patient_id mrn",
    **ADDRESS_PARTS,
    "complaint": "complaint chief_complaint chief_complaint_orig chief_complaint_parsed cc",
    "reason": "reason admit_reason admit_reason_combo",
    "diagnoses": "diagnoses diagnosis discharge_diagnosis diagnosis_code diagnosis_codes dx icd10",
    "sex": "sex gender",
    "latitude": "latitude lat intptlat centroid_lat",
    "longitude": "longitude lon long lng intptlon intptlong centroid_lon",
    "x": "x x_coordinate x_coord easting",
    "y": "y y_coordinate y_coord northing",
    "population": "population pop total_population pop_est einwohner",
    "expected": "expected expected_count expected_cases baseline mu",
    "phi": "phi",
    "neighbor": "neighbor neighbour neighbor_id neighbour_id neighbors neighbours adjacent",
}


@lru_cache(maxsize=4096)
def bare(name: str) -> str:
    """A header without regard to case, spaces, punctuation and a remark in brackets."""
    return re.sub(r"[\W_]+", "", re.sub(r"(?<=\S)\s*[(\[].*[)\]]\s*$", "", fold(name[:200])))


def candidates(header: Sequence[str], role: str, options: ReadOptions) -> list[int]:
    """The columns that may hold a role, the likeliest first."""
    for name in options.named(role):
        if found := columns_named(header, name):
            return found
    if role == "period" and (
        named := [
            i for each in ("week", "month") if options.named(each) for i in candidates(header, each, options)
        ]
    ):
        return named
    if role == "dates as columns":
        return dated_columns(header)
    claimed = {bare(pair.partition("=")[2]) for pair in options.column or () if not _is_also(role, pair)}
    synonyms = _SYNONYMS.get(role, role)
    if role == "count" and options.cumulative:
        synonyms = f"{_TOTAL} cumulative total_cases {synonyms}"
    names = [name for name in map(bare, dict.fromkeys(synonyms.split())) if name not in claimed]
    return columns_called(header, names)


def columns_named(header: Sequence[str], name: str) -> list[int]:
    """By a user. Its very spelling comes first."""
    exact = [i for i, given in enumerate(header) if given == name]
    return exact or [i for i, given in enumerate(header) if bare(given) == bare(name)]


def columns_called(header: Sequence[str], names: Sequence[str]) -> list[int]:
    """In the order of the names, which must be `bare`."""
    given = [bare(name).removeprefix("xufeff") for name in header]
    return [i for name in names for i, each in enumerate(given) if each == name]


def _is_also(role: str, pair: str) -> bool:
    """A column that is named for the period is still a week, and one for the count a running total."""
    return role in ("week", "week_end", "month", "running_total") and bare(pair.partition("=")[0]) in (
        "date",
        "period",
        "count",
    )


def as_date(name: str) -> str | None:
    """A header that names a period, without what R and SAS put around one."""
    text = re.sub(r"^[X_](?=\d)", "", name[:40]).replace("_", "/").rstrip("*\u2020 ")
    if re.fullmatch(r"(19|20)\d{4}|(kw|w|week) ?\d\d?[-/. ]+\d{4}", text, re.IGNORECASE):
        return text
    if not re.search(r"\d", text) or (
        re.fullmatch(r"[\d.,]+", text) and not re.fullmatch(r"(19|20)\d\d(\d{4})?|.*\..*\..*", text)
    ):
        return None
    for order in ("mdy", "dmy"):
        with suppress(ValueError):
            return text if parse_moment(text, order).year >= 1900 else None
    return text if re.fullmatch(r"(19|20)\d\d[-/]\d\d", text) else None


def dated_columns(header: Sequence[str]) -> list[int]:
    found = [i for i, name in enumerate(header) if as_date(name)]
    return found if len(found) > 1 else []
