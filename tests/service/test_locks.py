from contextlib import closing

import pytest

from streamscan.service import locks
from streamscan.service.locks import FileLock, files_of, is_held


@pytest.fixture(params=["flock", "sqlite"])
def path(request, tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "_HAS_FLOCK", locks._HAS_FLOCK and request.param == "flock")
    return tmp_path / "some.lock"


def test_one_has_it_at_a_time(path):
    assert not is_held(path) and not any(path.parent.iterdir())
    with closing(FileLock(path)) as first, closing(FileLock(path)) as second:
        assert first.take() and is_held(path) and not second.take(patience=0.01)
        first.release()
        assert not is_held(path) and second.take() and not first.take()
    assert not is_held(path) and set(path.parent.iterdir()) <= set(files_of(path))


def test_those_who_only_look_do_not_see_each_other(path):
    with closing(FileLock(path)) as looking:
        assert looking.take(shared=True) and not is_held(path)


def test_a_missing_folder_is_an_error_of_the_system(path):
    with pytest.raises(FileNotFoundError):
        FileLock(path / "inner.lock")
