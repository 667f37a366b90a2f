import pytest

from tests.analysis.published import agency


@pytest.fixture
def scan(streamscan, tmp_path):
    """Scans a frame, or the text or bytes of a file, at the command line."""
    agency.counties().to_file(tmp_path / "map.geojson")

    def run(cases, *flags, regions=tmp_path / "map.geojson"):
        content = cases if isinstance(cases, str | bytes) else cases.to_csv(index=False)
        (tmp_path / "cases.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        on_map = ["--regions", regions] if regions else []
        return streamscan("scan", tmp_path / "cases.csv", *on_map, "--replicates", 99, "--json", *flags)

    return run
