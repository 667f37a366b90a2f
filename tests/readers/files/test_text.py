import pytest

from streamscan.readers.files.text import printable, read_text, safe_cell


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_text_in_any_encoding(tmp_path, encoding):
    path = tmp_path / "a.toml"
    path.write_bytes('name = "Gütersloh"\r\nperiod = "day"\r\n'.encode(encoding))
    assert read_text(path) == 'name = "Gütersloh"\nperiod = "day"\n'


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        ("=1+1", "'=1+1"),
        ("+1", "'+1"),
        ("-2+3", "'-2+3"),
        ("@SUM(A1)", "'@SUM(A1)"),
        ("  =1", "'  =1"),
        ("\t=1", "\\t=1"),
        ("a\r=1", "a\\r=1"),
        ("a;=1", "a;'=1"),
        ("Saint-Denis", "Saint-Denis"),
    ],
)
def test_no_cell_starts_a_formula(text, cell):
    assert safe_cell(text) == cell


def test_escapes_line_breaks_and_direction_marks_are_spelled_out():
    assert printable("Köln\x1b[2J\n\x9b\u202e\u2028") == "Köln\\x1b[2J\\n\\x9b\\u202e\\u2028"


def test_one_stray_byte_does_not_garble_the_rest(tmp_path):
    path = tmp_path / "a.csv"
    path.write_bytes("Köln, Lübeck, ".encode() + "Fürth".encode("cp1252"))
    assert read_text(path) == "Köln, Lübeck, Fürth"
