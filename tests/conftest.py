"""Fixtures for all tests."""

import pytest

from tests.command_line import streamscan
from tools.broker import Broker

__all__ = ["streamscan"]

NEED_A_PROGRAM = {"kafka", "deploy", "secured", "guarded", "browser"}
"""Fixtures."""


def pytest_collection_modifyitems(items):
    for item in items:
        if NEED_A_PROGRAM & set(item.fixturenames) or item.path.parent.name == "deploy":
            item.add_marker("installed")


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: replays years of cases; not in `make quick`")
    config.addinivalue_line(
        "markers", "installed: needs a broker, a browser or another program; not in `make quick`"
    )
    # kafka-python loads its schemas in a way that Python 3.11 and 3.12 complain of, once for each.
    config.addinivalue_line("filterwarnings", "ignore:(read|open)_text is deprecated:DeprecationWarning")


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    """The address of an Apache Kafka broker. Tests share it, so each takes a topic prefix of its own."""
    prompt = dict.fromkeys(
        ("log.initial.task.delay.ms", "log.retention.check.interval.ms", "log.cleaner.backoff.ms"), 2000
    )
    with Broker(tmp_path_factory.mktemp("kafka"), settings=prompt) as broker:
        yield broker.bootstrap
