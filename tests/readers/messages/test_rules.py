import pytest
from pydantic import ValidationError

from streamscan.readers.messages.settings import IntakeSettings
from tests.readers.messages.intake import case, counted, parser, refusal
from tests.shared import shared

VISIT = {"id": "v1", "date": "2026-03-01", "region": "02130"}
STARTER = parser(starter_streams=True)


def streams(using, **fields):
    return using.classifier(case(VISIT | fields, using).labels or {})


def matches(rule, **fields):
    return "s" in streams(parser(stream=[{"name": "s", **rule}]), **fields)


@pytest.mark.parametrize("rule", [{"words": ["fever"]}, {"patterns": ["ever"]}], ids=["words", "patterns"])
@pytest.mark.parametrize(
    ("complaint", "has_fever"),
    [
        ("FEVER", True),
        ("cough/fever x3d", True),
        ("denies fever", False),
        ("Pt denies any recent fever", False),
        ("denies cough, chills and fever", False),
        ("denies having a fever", False),
        ("Denies: fever", False),
        ("no fever", False),
        ("no cough or fever", False),
        ("no cough, chills or fever", False),
        ("no cough/fever", False),
        ("cough w/o fever", False),
        ("has not had a fever", False),
        ("doesn't have a fever", False),
        ("negative for cough, fever", False),
        ("fever: no", False),
        ("fever denied", False),
        ("denies cough but has fever", True),
        ("denies cough. Fever since Monday", True),
        ("denies cough, reports fever", True),
        ("no cough, fever of 39.5", True),
        ("no cough +fever", True),
        ("no appetite fever", True),
        ("not eating, fever", True),
        ("fever, no cough", True),
        ("covid neg, fever", True),
        ("no fever yesterday; fever today", True),
        ("headache, -fever", False),
        ("headache (-) fever", False),
        ("fever (-)", False),
        ("fever check was negative", True),
        ("-headache -fever", True),
        ("high-fever", True),
        ("denies pain - fever", True),
        ("denies pain, fever for 2 days", True),
        ("no allergies fever", True),
        ("no injury or fever", False),
    ],
)
def test_negation(rule, complaint, has_fever):
    assert matches(rule, complaint=complaint) == has_fever
    assert matches(rule | {"negation": False}, complaint=complaint)


def test_words_are_whole_words_unless_starred():
    assert not matches({"words": ["flu"]}, complaint="fluid in the knee, reflux")
    assert not matches({"words": ["rash"]}, complaint="car crash")
    assert matches({"words": ["vomit*"]}, complaint="Vomiting")
    assert matches({"words": ["sore thr*"]}, complaint="SORE-THROAT")
    assert not matches({"words": ["sore throat"]}, complaint="knee is sore, throat is fine")
    assert matches({"words": ["fievre"]}, complaint="Fièvre")
    assert matches({"patterns": ["Fièvre"]}, complaint="é fievre")
    assert matches({"words": ["no appetite"]}, complaint="no appetite")


def test_a_tilde_allows_one_slip_in_a_long_word():
    for typed in ("jaundice", "jaundise", "jandice", "jaunddice", "juandice"):
        assert matches({"words": "jaundice~"}, complaint=typed)
    for typed in ("jandise", "baundice", "jaund"):
        assert not matches({"words": "jaundice~"}, complaint=typed)
    assert matches({"words": "dark urine~"}, complaint="dark urin")
    assert not matches({"words": "dark urine~"}, complaint="dank urine")


@pytest.mark.parametrize("rule", [{"words": ["flu"]}, {"patterns": ["flu"]}], ids=["words", "patterns"])
def test_an_ignored_phrase_removes_its_match_and_not_the_visit(rule):
    rule |= {"ignore": ["flu shot*", "stomach flu"]}
    assert not matches(rule, complaint="wants flu shots; stomach flu")
    assert matches(rule, complaint="has flu despite a flu shot")


def test_together_needs_a_word_of_each_list():
    rule = {"together": [["fever"], ["cough", "sore throat"]]}
    assert matches(rule, complaint="sore throat and fever")
    assert matches(rule, complaint="cough", reason="fever")
    assert not matches(rule, complaint="cough, sore throat")


@pytest.mark.parametrize(
    ("diagnoses", "found"),
    [
        ("J10.1", True),
        (["S62", "j101"], True),
        (";R50.9;J10.1;", True),
        ("4871", True),
        ("6142004", True),
        ("J11.1", False),
        ("AJ10", False),
        ("48724000", False),
        ("61420045", False),
    ],
)
def test_code_prefixes(diagnoses, found):
    assert matches({"diagnoses": ["J10", 487, "6142004"]}, diagnoses=diagnoses) == found


def test_exclusions_ages_and_other_fields():
    rule = {
        "words": "rash",
        "exclude_words": "diaper",
        "exclude_diagnoses": "L23",
        "max_age": 4,
        "where": {"Sex": "F"},
    }
    child = {"complaint": "rash", "age": 4.9, "sex": "f"}
    assert matches(rule, **child)
    assert matches(rule, **child | {"complaint": "rash, no diaper"})
    for change in (
        {"complaint": "diaper rash"},
        {"diagnoses": "L23.7"},
        {"age": 5},
        {"age": None},
        {"sex": "M"},
    ):
        assert not matches(rule, **child | change)


def test_a_rule_is_met_across_messages_and_undone_by_a_correction():
    using = parser(stream=[{"name": "s", "diagnoses": "J10", "max_age": 4}])
    messages = [{"age": 3}, {"diagnoses": "J10.1"}, {"complaint": "ear"}, {"diagnoses": "H66"}]
    cases = [case(VISIT | each | {"updated": f"2026-03-0{i + 1}"}, using) for i, each in enumerate(messages)]
    assert [sum(counted(cases[:n][::-1], using, "s").values()) for n in (1, 2, 3, 4)] == [0, 1, 1, 0]


def test_editing_rules_does_not_empty_a_streams_history():
    rash, cough = {"name": "rash", "words": "rash"}, {"name": "cough", "words": "cough"}
    labels = case(VISIT | {"complaint": "rash"}, parser(stream=[rash, cough])).labels
    edited = [cough, {"name": "rash", "diagnoses": "R21"}, rash | {"words": ["rash", "hives"]}]
    assert parser(stream=edited).classifier(labels) == {"rash"}


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        (
            {"complaint": "Mother states that patient has fever, cough, and earache"},
            {"respiratory", "influenza-like"},
        ),
        ({"complaint": "cough, denies fever"}, {"respiratory"}),
        ({"complaint": "N/V since lunch"}, {"gastrointestinal"}),
        ({"complaint": "stomach flu"}, {"gastrointestinal"}),
        ({"complaint": "here for flu shot"}, set()),
        ({"complaint": "stiff neck and rash"}, {"neurological", "rash"}),
        ({"complaint": "ankle injury", "streams": ["injury"]}, {"injury"}),
        ({"diagnoses": ["J111"]}, {"respiratory", "influenza-like"}),
    ],
)
def test_starter_rules(fields, expected):
    assert streams(STARTER, **fields) == expected


COMPLAINTS = {
    "": "arm sore after flu shot | hay fever | contusion of the knee | fell off the couch | diaper rash | "
    "road rash | covid test for travel | flu swab negative | denies n/v/d | ST elevation, fever | "
    "20 weeks pregnant, vomiting | under the influence | never had these before | "
    "John Doe, found down | refill of seizure meds | mmr and varicella vaccine",
    "R": "coughng | SOB/wheezing | shortness of breth | diff breathing x2d | cant breathe | sore troat | "
    "pnemonia | head cold | tested + covid | covid test positive | cough, no temp | congestion | "
    "croupy | cough after covid vaccine",
    "RI": "fever and cough after flu shot | fevr, coughing | temp of 103 with sore throat | influensa | "
    "flu sx | ILI | cough/fvr | tmax 39.4 and cough",
    "G": "vomting | diarhea | diarrhoea | N/V/D | n+v | D&V | threw up twice | nauseous | abd cramping | "
    "stomach flu | nausea, not pregnant | puking all night",
    "S": "rash after vaccine | measels | petechia on legs | hand foot and mouth | "
    "diaper rash and rash on face",
    "N": "seizur | witnessed sz | post-ictal | confussion | HA and fever | altered mental status | "
    "menengitis, stiff neck",
}
LETTERS = {
    "R": "respiratory",
    "I": "influenza-like",
    "G": "gastrointestinal",
    "S": "rash",
    "N": "neurological",
}


def agrees(complaint, letters):
    return streams(STARTER, complaint=complaint) == {LETTERS[letter] for letter in letters}


def test_the_starter_rules_read_triage_shorthand():
    assert [
        each
        for letters, typed in COMPLAINTS.items()
        for each in typed.split(" | ")
        if not agrees(each, letters)
    ] == []


def test_the_starter_rules_agree_with_most_of_the_model_labelled_complaints():
    rows = [line.split("\t") for line in (shared("cases") / "feeds/triage.tsv").read_text().splitlines()]
    assert sum(agrees(complaint, letters) for complaint, letters in rows) >= 0.8 * len(rows)


def test_a_rule_of_the_same_name_replaces_the_starter_rule():
    using = parser(starter_streams=True, stream=[{"name": "rash", "words": "hives"}])
    assert streams(using, complaint="rash, cough") == {"respiratory"}


@pytest.mark.timeout(30)
def test_a_pattern_that_backtracks_for_ever_elsewhere_ends():
    rule = {"patterns": ["(a+)+$", "(a|aa)*b", "(.*a){20}z"]}
    assert not matches(rule, complaint="a" * 19_000 + "!")
    assert refusal(VISIT | {"complaint": "a" * 20_001}, STARTER).reason == "oversized"


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"stream": [{"name": "s", "patterns": ["(?<!no )fever"]}]}, "look-around"),
        ({"stream": [{"name": "s", "patterns": ["(\\w{1,30} ){1,30}.{900}"]}]}, "too large"),
        ({"stream": [{"name": "s", "words": ["vom*ing"]}]}, "only at the end"),
        ({"stream": [{"name": "s", "words": ["..."]}]}, "holds no word"),
        ({"stream": [{"name": "s", "diagnoses": ["J09-J11"]}]}, "list each one"),
        ({"stream": [{"name": "s", "together": ["fever", []]}]}, "at least 1"),
        ({"stream": [{"name": "s", "min_age": 5, "max_age": 4}]}, "above max_age"),
        ({"feed": [{"name": "a", "topic": "t"}, {"name": "b", "topic": "t"}]}, "two feeds have the topic"),
        ({"feed": [{"name": "a", "topic": "t", "format": "hl7", "fields": {"region": "zip"}}]}, "PID-11.9"),
        ({"feed": [{"name": "a", "topic": "t", "timezone": "Mars/Olympus"}]}, "not a time zone"),
        ({"patient_key": "short"}, "16 characters"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, cause):
    with pytest.raises(ValidationError, match=cause):
        IntakeSettings(**settings)
