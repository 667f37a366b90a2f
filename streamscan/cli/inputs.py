"""Opens what a command with a configuration reads, and says on standard error what was assumed."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from streamscan.cli.output import tell
from streamscan.config import Site, load_config, open_site
from streamscan.readers.files.options import ReadOptions

if TYPE_CHECKING:
    from streamscan.readers.files import CaseFile


def site_from(path: Path, options: ReadOptions) -> Site:
    """The flags for reading files override the configuration's `[files]`."""
    config = load_config(path)
    return open_site(config.model_copy(update={"files": config.files.overridden_by(options)}))


def read_site_cases(site: Site, path: Path, into: CaseFile | None = None) -> tuple[Site, CaseFile]:
    from streamscan.analysis.opening import check_calendar, read_into

    site, file = read_into(site, path, tell, into=into)
    check_calendar(site.config, file, tell)
    return site, file
