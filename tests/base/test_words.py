import pytest

from streamscan.base.words import as_typed


@pytest.mark.parametrize(
    ("platform", "typed"),
    [
        ("linux", r"""--where 'C:\cases.csv' 'age group=All' 'age=<5' 'a"b' 'a b\'"""),
        ("win32", r'''--where C:\cases.csv "age group=All" "age=<5" "a""b" "a b\\"'''),
    ],
)
def test_a_command_is_quoted_for_the_systems_shell(monkeypatch, platform, typed):
    monkeypatch.setattr("sys.platform", platform)
    assert as_typed("--where", r"C:\cases.csv", "age group=All", "age=<5", 'a"b', "a b\\") == typed
