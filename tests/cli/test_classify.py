import io

from tests.shared import shared

CONFIG = """
[regions]
file = "not-needed.csv"

[[monitor]]
name = "all"

[[stream]]
name = "child-rash"
words = ["rash"]
exclude_words = ["diaper"]
max_age = 4
"""


def test_a_typed_complaint_with_the_starter_rules(streamscan):
    run = streamscan("classify", "Cough, denies fever")
    assert run.out.splitlines()[0] == "respiratory"
    assert 'respiratory, rule 1, matches: complaint has "cough*"' in run.out
    assert 'influenza-like, rule 1, does not match: complaint has "fever*", but negated' in run.out
    assert "not clinically validated" in run.err


def test_the_configurations_rules(streamscan, tmp_path):
    config = tmp_path / "streamscan.toml"
    config.write_text(CONFIG)

    def verdict(*arguments):
        [report] = streamscan("classify", "--config", config, "--json", *arguments).json()
        return report["streams"], report["rules"][0]["why"][-1]

    assert verdict("rash", "--field", "age=3") == (["child-rash"], "max_age = 4 is met")
    assert verdict("rash", "--field", "age=30") == ([], "but max_age = 4 is not met")
    assert verdict("diaper rash", "--field", "age=3") == ([], 'excluded: complaint has "diaper"')


def test_hl7_files(streamscan):
    reports = streamscan("classify", shared("hl7"), "--json").json()
    assert len(reports) == 11
    assert reports[0]["streams"] == ["influenza-like", "respiratory"]
    assert reports[0]["fields"]["diagnoses"] == ["4871", "38053"]


def test_a_table_whose_text_holds_terminal_escapes(streamscan, tmp_path):
    table = tmp_path / "visits.csv"
    table.write_text("Chief Complaint\n[red]vomiting\x1b[2J\nankle\n")
    run = streamscan("classify", table)
    assert "line 2: gastrointestinal" in run.out
    assert "line 3: no stream" in run.out
    assert "[red]vomiting\\x1b[2J" in run.out


def test_standard_input(streamscan, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(b'{"complaint": "rash"}\n{"complaint": \n')))
    good, bad = streamscan("classify", "-", "--json").json()
    assert (good["streams"], bad["refused"]) == (["rash"], "malformed")


def test_a_missing_file_is_not_taken_for_a_complaint(streamscan):
    run = streamscan("classify", "rash.hl7")
    assert run.code == 2
    assert "rash.hl7: cannot be read" in run.err
