"""The browser for the page's tests. `python -m tools.browser` installs Chromium if there is none."""

from __future__ import annotations

import shutil
import sys

from tools import packages

FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]

HOW_TO_INSTALL = """The tests of the web page need Chromium or Chrome on the PATH. Install one and try again:
  Debian, Ubuntu:  sudo apt-get install chromium
  Fedora:          sudo dnf install chromium
  macOS:           brew install --cask google-chrome"""

_NAMES = (
    *("chromium", "google-chrome", "chromium-browser"),
    "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
)


def find() -> str | None:
    return next(filter(None, map(shutil.which, _NAMES)), None)


def main() -> None:
    if not find():
        packages.install(apt=["chromium", "fonts-liberation"], dnf=["chromium"])
    if not find():
        sys.exit(HOW_TO_INSTALL)


if __name__ == "__main__":
    main()
