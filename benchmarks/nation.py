"""What the sizes in docs/architecture.md are worked out from, with simulated HL7 visits."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from itertools import islice

import numpy as np
from scipy.spatial import KDTree

from benchmarks import shards
from benchmarks.deployment import POINTS, REGIONS, broker, deployed, log_batches, megabytes, second_release
from benchmarks.harness import Figure, speed_up
from benchmarks.shards import DAY, FIRST, SHARDS
from streamscan.base.periods import Calendar
from streamscan.cases.batch import Cases
from streamscan.cases.case import STREAMS, TRAIT, Case
from streamscan.cases.ledger import Ledger
from streamscan.cases.pages import Numbering, page_of, size_of
from streamscan.config import Site, open_site
from streamscan.readers.messages.traits import traits_of
from tests import hl7_feed

SETTINGS = 'starter_streams = true\npatient_key = "a key for benchmarks"\ndescribe_by = ["age_group", "sex"]'
DAYS, MESSAGES_A_VISIT, BATCH = 50, 3, 5000
NATION, HOSPITALS = 450_000, 5000
CELL_BYTES = 9


def first_day(site: Site, visits: int) -> list[Case]:
    """From 500 hospitals, as intake gives them."""
    day = hl7_feed.simulate_visits(REGIONS, datetime.fromtimestamp(FIRST, UTC), 1, per_day=visits // 3000 + 1)
    spread = (replace(visit, facility=f"{10**9 + int(visit.zip) % 500}") for visit, _ in day[:visits])
    messages = (message for visit in spread for message in hl7_feed.visit_messages(visit))
    parsed = (each for message in messages for each in site.parser.parse(message, source="", now=FIRST + DAY))
    return [each for each in parsed if isinstance(each, Case)]


def repeated(cases: list[Case], days: int) -> Iterator[tuple[int, Cases]]:
    """Each day under new ids."""
    for day in range(days):
        moved = (
            case._replace(
                id=f"{day}-{case.id}",
                time=case.time + day * DAY,
                updated=case.updated + day * DAY * 1000,
                part=case.part
                and case.part._replace(name=f"{day}-{case.part.name}", subject=f"{day}-{case.part.subject}"),
            )
            for case in cases
        )
        while batch := list(islice(moved, BATCH)):
            yield FIRST + (day + 1) * DAY - 1, Cases.of(batch)


def workers(bootstrap: str, visits_a_day: int) -> Iterator[Figure]:
    config, visits = shards.CONFIG.format(SETTINGS), DAYS * visits_a_day
    with (
        second_release() as released,
        deployed(bootstrap, config) as whole,
        deployed(bootstrap, config, KAFKA__SHARDS=SHARDS) as sharded,
    ):
        shards.compile_both(bootstrap, released)
        idle, site = shards.idle_megabytes(bootstrap), open_site(sharded.config)
        cases = first_day(site, visits_a_day)
        assert len(cases) == MESSAGES_A_VISIT * visits_a_day
        logged = log_batches([whole, sharded], repeated(cases, DAYS))
        yield Figure("In the case log, a message takes", logged / DAYS / len(cases), "B")
        before, worker = shards.cold_start(whole, DAYS - 1, released)
        worker.kill()

        worker = sharded.start(STATE_DIR=sharded.folder / "first").ready()
        began = time.perf_counter()
        worker.until(lambda: len(worker.logs("took up a shard")) == SHARDS, "the shards")
        yield Figure(
            "A worker reads messages back at", DAYS * len(cases) / (time.perf_counter() - began), "/s"
        )
        shards.close(sharded, DAYS - 2)
        time.sleep(shards.TRIM_SECONDS)
        held = megabytes(worker, "VmRSS") - idle
        yield Figure("A visit that it holds takes", 1e6 * held / visits, "B", f"idle {idle:.0f} MB")
        assert worker.stop() == 0
        saved = sum(each.stat().st_size for each in worker.state_dir.iterdir())
        yield Figure("  and in its checkpoint", saved / visits, "B")
        ours, _ = shards.cold_start(sharded, DAYS - 1)
        yield speed_up(f"A scan and the page with no checkpoint, {visits:,} visits", ours, before, 10)

    ledger = site.engine().ledger
    ledger.add(cases)
    ledger.retire_before(FIRST + 9 * DAY)
    yield Figure("A visit that has gone takes", 8 * len(ledger.visits.gone) / visits_a_day, "B")


def a_days_tallies(bootstrap: str) -> Iterator[Figure]:
    """Counties of very different sizes, whose people go to one of their ten nearest hospitals. Ten streams, by age."""
    random, sizes = np.random.default_rng(0), np.random.default_rng(1).lognormal(0, 1.5, len(REGIONS))
    hospitals = POINTS[random.choice(len(REGIONS), HOSPITALS, p=sizes / sizes.sum())]
    nearest = KDTree(hospitals).query(POINTS, 10)[1]
    homes = random.choice(len(REGIONS), NATION, p=sizes / sizes.sum())
    went_to = nearest[homes, (random.geometric(0.4, NATION) - 1).clip(max=9)]
    labels = [
        {STREAMS: (f"stream {stream}",)} | traits_of({"age": age}, ("age",))
        for stream in range(10)
        for age in (2, 10, 30, 50, 80)
    ]
    with deployed(bootstrap, shards.CONFIG.format("")) as deployment:
        ledger = Ledger(open_site(deployment.config).regions, Calendar(), covariates=[f"{TRAIT}age_group"])
    rows = zip(
        homes.tolist(), went_to.tolist(), random.integers(len(labels), size=NATION).tolist(), strict=True
    )
    ledger.add(
        [
            Case(f"h{at}", str(n), FIRST, REGIONS[home], labels=labels[kind])
            for n, (home, at, kind) in enumerate(rows)
        ]
    )
    tallies = ledger.tally()
    assert len(tallies.groups) == len(labels)
    page = page_of(tallies, ledger.calendar.period_at(FIRST))
    stored = Numbering(tallies.groups, tallies.facilities).write(page)
    yield Figure(f"The tallies of a day of {NATION:,} visits take", size_of(page) * CELL_BYTES / 1e6, "MB")
    yield Figure("  and in their topic", len(stored) / 1e6, "MB")


def run(quick: bool) -> Iterator[Figure]:
    with broker() as bootstrap:
        yield from workers(bootstrap, 4000 if quick else 40_000)
        yield from a_days_tallies(bootstrap)
