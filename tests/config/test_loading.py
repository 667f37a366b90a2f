import pytest

from streamscan.base.errors import InputError
from streamscan.config import load_config

TEXT = """\
timezone = "Europe/Zurich"

[regions]
file = "maps/regions.csv"

[[monitor]]
name = "one"

[[monitor]]
name = "two"
max_regions = 5
"""


@pytest.fixture
def load(tmp_path):
    def load(text=TEXT, encoding="utf-8", **environment):
        (tmp_path / "streamscan.toml").write_bytes(text.encode(encoding))
        return load_config(tmp_path / "streamscan.toml", environment)

    return load


def test_paths_start_at_the_file_and_servers_at_loopback(load, tmp_path):
    config = load()
    assert (config.regions.file, config.state_dir) == (
        tmp_path / "maps/regions.csv",
        tmp_path / ".streamscan",
    )
    assert (config.web.host, config.web.port) == ("127.0.0.1", 8080)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TEXT, "utf-8-sig"),
        (TEXT.replace("\n", "\r\n"), "utf-16"),
        (TEXT.replace("\n", "\r"), "utf-8"),
        (TEXT.replace('"one"', "\u201cone\u201d").replace(" = 5", "\xa0= 5"), "utf-8"),
        (TEXT.replace('"maps/regions.csv"', r"'maps\regions.csv'"), "utf-8"),
    ],
)
def test_a_file_from_windows_or_a_word_processor_reads_the_same(load, text, encoding):
    assert load(text, encoding) == load()


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("max_regions", "max_region", 11, "monitor.max_region is not a known key; did you mean max_regions?"),
        ("= 5", "= 0", 11, "monitor.max_regions should be greater than or equal to 1"),
        ("= 5", "= five", 11, 'text needs "quotes"'),
        ("max_regions = 5", "weekday = true", 9, "weekday is for permutation"),
        ("max_regions = 5", "grace = 5", 11, "move it above the first"),
        ("Zurich", "Zurch", 1, "is not a time zone"),
        ('name = "one"', "", 6, "monitor.name is missing"),
        ("maps/regions", r"C:\Users\regions", 4, "single quotes"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_line(load, old, new, line, cause):
    with pytest.raises(InputError) as raised:
        load(TEXT.replace(old, new))
    assert f"streamscan.toml, line {line}: " in str(raised.value)
    assert cause in str(raised.value)


def test_the_environment_overrides_the_file(load, tmp_path):
    (tmp_path / "key").write_text("a key of more than 16 characters\n")
    config = load(
        STREAMSCAN_KAFKA__BOOTSTRAP="kafka:9093",
        STREAMSCAN_WEB_PORT="9000",
        STREAMSCAN_STATE_DIR="/var/lib/streamscan",
        STREAMSCAN_MONITOR__1__MAX_REGIONS="7",
        STREAMSCAN_PATIENT_KEY_FILE=str(tmp_path / "key"),
        STREAMSCAN_SERVICE_HOST="set by Kubernetes",
    )
    assert (config.kafka.bootstrap, config.web.port, config.monitor[1].max_regions) == ("kafka:9093", 9000, 7)
    assert config.state_dir.as_posix() == "/var/lib/streamscan"
    assert config.patient_key.get_secret_value() == "a key of more than 16 characters"


@pytest.mark.parametrize(
    ("variable", "value"),
    [
        ("STREAMSCAN_KAFKA__BOOTSTRAPS", "a"),
        ("STREAMSCAN_PATIENT_KEY", "hunter2"),
        ("STREAMSCAN_MONITOR__2__SEED", "1"),
    ],
)
def test_a_bad_variable_is_named_without_its_value(load, variable, value):
    with pytest.raises(InputError, match=variable) as raised:
        load(**{variable: value})
    assert "hunter2" not in str(raised.value)
