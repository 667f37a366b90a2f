from tests.cli.conftest import streamscan

__all__ = ["streamscan"]
