from typing import NamedTuple

import orjson
import pytest

from streamscan.cli import main


class Run(NamedTuple):
    code: int
    out: str
    err: str

    def json(self):
        assert self.code == 0, self.err
        return [orjson.loads(line) for line in self.out.splitlines()]


@pytest.fixture
def streamscan(capsys):
    """Runs a command in this process."""

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return Run(ended.value.code, *capsys.readouterr())

    return run
