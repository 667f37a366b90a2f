"""A simulated emergency department's HL7 feed, for tests and benchmarks. Every patient is made up."""

import random
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

NAME = "Quillfeather^Zebulon"
STREET = "77 Larkspur Lane"
"""In every message, so that a test can look for them in what leaves intake."""

PRESENTATIONS = {
    "respiratory": [("Cough x3 days, denies fever", "J20.9"), ("SOB and wheezing since last night", "J219")],
    "gastrointestinal": [("Vomiting and diarrhea, no rash", "A08.4"), ("nausea, stomach cramps", "R112")],
    "rash": [("Itchy rash on both arms", "R21")],
    None: [
        ("Fell off ladder, left wrist pain", "S62102A"),
        ("Chest pain. Denies cough, fever or SOB", "R079"),
    ],
}
"""Complaints and diagnoses, under the one starter stream that they are in."""


@dataclass(frozen=True)
class Visit:
    number: str
    time: datetime
    zip: str
    complaint: str = "cough"
    diagnoses: tuple[str, ...] = ()
    facility: str = "1000000001"
    patient: str = "MRN-55501"
    age: str = "40"
    sex: str = "F"


def _stamp(moment):
    return moment.strftime("%Y%m%d%H%M%S%z")


def _segment(name, fields):
    return "|".join([name, *(fields.get(i, "") for i in range(1, max(fields) + 1))])


def adt(visit, trigger="A04", minutes_later=5, *, charset="", ending="\r"):
    """One message as text. Blank fields of the visit are left out."""
    sent = _stamp(visit.time + timedelta(minutes=minutes_later))
    facility = f"General^{visit.facility}^NPI"
    segments = [
        f"MSH|^~\\&|EHR|{facility}|||{sent}||ADT^{trigger}^ADT_A01|{trigger}{sent}|P|2.5.1|||AL|||{charset}",
        _segment("EVN", {2: sent, 7: facility}),
        _segment(
            "PID",
            {
                1: "1",
                3: f"{visit.patient}^^^General&{visit.facility}&NPI^MR",
                5: NAME,
                8: visit.sex,
                10: "2106-3^White^CDCREC",
                11: f"{STREET}^^Springfield^25^{visit.zip}^USA" if visit.zip else "",
                22: "2186-5^Not Hispanic or Latino^CDCREC",
            },
        ),
        _segment("PV1", {1: "1", 2: "E", 19: f"{visit.number}^^^General^VN", 44: _stamp(visit.time)}),
        "OBX|1|CWE|SS003^Facility/Visit Type^PHINQUESTION||261QE0002X^Emergency Care^HCPTNUCC||||||F",
        f"OBX|2|NM|21612-7^Age at Time Patient Reported^LN||{visit.age}|a^year^UCUM|||||F",
        f"OBX|3|TX|8661-1^Chief complaint^LN||{visit.complaint}||||||F",
        "OBX|4|NM|8302-2^Height^LN||65|[in_us]^inch^UCUM|||||F",
        "OBX|5|NM|3141-9^Weight^LN||150|[lb_av]^pound^UCUM|||||F",
        "OBX|6|CWE|72166-2^Tobacco Smoking Status^LN||266919005^Never smoker^SCT||||||F",
        *(f"DG1|{i}||{code}^Diagnosis^I10C|||F" for i, code in enumerate(visit.diagnoses, 1)),
    ]
    return ending.join(segments) + ending


def visit_messages(visit):
    """A registration without address or diagnosis, an update with the address, and a discharge."""
    return [
        adt(replace(visit, zip="", diagnoses=()), "A04", 1).encode(),
        adt(replace(visit, diagnoses=()), "A08", 20).encode(),
        adt(visit, "A03", 120).encode(),
    ]


def simulate_visits(zips, first_day, days, *, per_day=4, outbreak=None, seed=0):
    """About `per_day` visits for each ZIP code and day, of all presentations, between 06:00 and 20:00.

    `first_day` is a datetime at midnight, with or without a zone. `outbreak` maps (ZIP code, day from 0) to a
    number of extra gastrointestinal visits. Returns (visit, its starter stream or None) in order of day.
    """
    rng = random.Random(seed)
    visits = []
    for day in range(days):
        for code in zips:
            usual = sum(rng.random() < 0.1 for _ in range(10 * per_day))
            extra = (outbreak or {}).get((code, day), 0)
            for stream in rng.choices(list(PRESENTATIONS), k=usual) + ["gastrointestinal"] * extra:
                complaint, diagnosis = rng.choice(PRESENTATIONS[stream])
                visit = Visit(
                    number=f"VN{len(visits):07d}",
                    time=first_day + timedelta(days=day, minutes=rng.randrange(6 * 60, 20 * 60)),
                    zip=code,
                    complaint=f"{complaint}. Bed {len(visits)}",
                    diagnoses=(diagnosis,),
                    facility=f"100000000{rng.randrange(1, 4)}",
                    patient=f"MRN-{rng.randrange(10**7):07d}",
                    age=str(rng.randrange(90)),
                    sex=rng.choice("FM"),
                )
                visits.append((visit, stream))
    return visits


def simulate_feed(visits, *, repeats=0.1, seed=0):
    """The messages of `simulate_visits`, shuffled within each day, with a share of them sent twice."""
    rng = random.Random(seed)
    keyed = [
        (visit.time.date(), rng.random(), message)
        for visit, _ in visits
        for message in visit_messages(visit)
        for _ in range(1 + (rng.random() < repeats))
    ]
    return [message for *_, message in sorted(keyed)]
