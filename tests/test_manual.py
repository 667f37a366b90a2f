"""The manual keeps up with the product."""

import re
import shlex
import subprocess
import sys

import pytest

from tests.shared import ROOT
from tools import reference

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.S)
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_reference_describes_every_setting_and_metric_as_the_code_does():
    for page, text in reference.pages().items():  # raises if a setting lacks a description
        assert page.read_text() == text, f"{page.name} is out of date: run `make reference`"


def test_the_readmes_commands_find_the_outbreak_in_the_example(tmp_path):
    folder = tmp_path / "example"
    subprocess.run([sys.executable, ROOT / "examples/simulate_visits.py", folder], check=True)
    printed = {}
    for line in re.findall(r"^streamscan (.*)", PAGES[0].read_text(), re.M):
        arguments = shlex.split(line, comments=True)
        run = subprocess.run(
            [sys.executable, "-m", "streamscan", *arguments], cwd=folder, capture_output=True, text=True
        )
        assert run.returncode == 0, run.stderr
        printed[arguments[0]] = run.stdout
    assert "emerging scan of" in printed["scan"]
    assert "New gastrointestinal cluster" in printed["replay"]
