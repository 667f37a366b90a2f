"""Fixtures for all tests."""

import pytest

from tools.broker import Broker


def pytest_configure(config):
    # kafka-python loads its schemas in a way that Python 3.11 and 3.12 complain of, once for each.
    config.addinivalue_line("filterwarnings", "ignore:(read|open)_text is deprecated:DeprecationWarning")


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    """The address of an Apache Kafka broker. Tests share it, so each takes a topic prefix of its own."""
    with Broker(tmp_path_factory.mktemp("kafka")) as broker:
        yield broker.bootstrap
