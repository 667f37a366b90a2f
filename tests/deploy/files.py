"""The deployment's files, and the tools that judge them."""

import json
import random
import subprocess
import sys
from pathlib import Path

import yaml

from streamscan.demo.feed import MAP
from tests.shared import ROOT

DEPLOY, CHART = ROOT / "deploy", ROOT / "helm" / "streamscan"
RULES = DEPLOY / "prometheus" / "rules.yml"
MAP_IN_IMAGE = f"/opt/streamscan/maps/{MAP.name}"


def load(path):
    return json.loads(path.read_text()) if path.suffix == ".json" else yaml.safe_load(path.read_text())


def rules():
    return [rule for group in load(RULES)["groups"] for rule in group["rules"]]


def tool(name):
    """A program that pip installed beside this Python."""
    return Path(sys.executable).with_name(name)


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def trial_config(folder):
    """The compose stack's configuration, with the map where it is outside the image."""
    file = folder / "streamscan.toml"
    file.write_text((DEPLOY / file.name).read_text().replace(MAP_IN_IMAGE, str(MAP)))
    return file


def border(size, decimals):
    """So many bytes of a simulated map's coordinates. The more decimals, the less they compress."""
    rng, x, y, text = random.Random(1), -83.0, 40.0, []
    for _ in range(size // (2 * decimals)):
        x, y = x + rng.gauss(0, 0.01), y + rng.gauss(0, 0.01)
        text.append(f"[{x:.{decimals}f},{y:.{decimals}f}],")
    return "".join(text)[:size]
