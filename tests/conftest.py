"""Fixtures for all tests."""

import pytest

from tools.broker import Broker


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    """The address of an Apache Kafka broker. Tests share it, so each takes a topic prefix of its own."""
    with Broker(tmp_path_factory.mktemp("kafka")) as broker:
        yield broker.bootstrap
