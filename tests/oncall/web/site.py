"""A simulated town whose engine is served as a worker serves it, and moved on a day at a time."""

import asyncio
import csv
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from http.client import HTTPConnection

import orjson
from aiohttp import web

from streamscan.engine.replay import Moment, play
from streamscan.oncall.health.faults import not_running
from streamscan.oncall.outbreaks import Outbreaks
from streamscan.oncall.verdicts import Answer
from streamscan.oncall.web.access import Access
from streamscan.oncall.web.answers import verdict_on
from streamscan.oncall.web.board import Board
from streamscan.oncall.web.report import write_report
from streamscan.oncall.web.server import Pages
from tests.simulated import CALENDAR, FIRST, cases_of, hospital, quiet

HISTORY, DAYS = 20, 28
OUTBREAK = [14, 15]
MONITOR = {"history": 14, "calibration": "model", "recurrence": 10_000}


def outbreak(extra=(30, 70), mean=6.0):
    """Counts [days, regions] with extra cases from the first day after the history."""
    counts = quiet(DAYS, mean)
    for day, cases in enumerate(extra, HISTORY):
        counts[day, OUTBREAK] += cases
    return counts


class Town:
    def __init__(self, engine, counts, cases=None):
        self.engine, self.counts, self.trouble = engine, counts, None
        self._cases = cases or cases_of(counts, hospital)
        self._scanned_at, self.day, self.now = {}, HISTORY - 1, 0
        engine.add([case for case in self._cases if case.time < CALENDAR.start(FIRST + self.day)])
        self.board = Board(Outbreaks(engine), lambda: self.now, self._scanned_at)
        self.advance()

    def advance(self, days=1):
        """Closes the next days, and returns their alarms."""
        alarms = []
        for period in range(FIRST + self.day, FIRST + self.day + days):
            cases = [case for case in self._cases if case.time == CALENDAR.start(period)]
            self.now = self.engine.settings.due_at(period)
            records = play(self.engine, Moment(self.now, period, False, cases), threads=1)
            alarms += [alarm for record in records for alarm in record.alarms]
            self._scanned_at |= dict.fromkeys(self.engine.records.states(), self.now)
        self.day += days
        self.board.verdicts.note_pages(alarms, self.now)
        return alarms

    def health(self):
        return not_running(self.trouble) if self.trouble else self.board.health()

    async def record(self, verdict):
        if self.trouble:
            raise OSError(self.trouble)
        self.board.verdicts.add(verdict)

    def answer(self, alarm, state, by="a colleague"):
        """On the loop of the server."""
        told = self.board.outbreaks.cluster(alarm.id)
        self.board.verdicts.add(verdict_on(self.board.outbreaks, told, Answer(state=state, by=by), self.now))

    def verdicts(self, alarm):
        return [(each.state, each.note) for each in self.board.verdicts.of(alarm.outbreak_id)]

    def view(self, key):
        return asyncio.run(self.board.alarm(key))


class Server:
    def __init__(self, loop, runner):
        self._loop, self._runner, self.port = loop, runner, runner.addresses[0][1]
        self.url = f"http://127.0.0.1:{self.port}"

    def call(self, work):
        """On the loop that owns the engine."""

        async def called():
            return work()

        return asyncio.run_coroutine_threadsafe(called(), self._loop).result()

    def stop(self):
        asyncio.run_coroutine_threadsafe(self._runner.cleanup(), self._loop).result()

    def request(self, path, method="GET", body=None, **headers):
        return request(self.port, path, method, body, **headers)

    def json(self, path):
        status, _, text = self.request(path)
        assert status == 200, text
        return orjson.loads(text)


def request(port, path, method="GET", body=None, **headers):
    connection = HTTPConnection("127.0.0.1", port, timeout=120)
    try:
        connection.request(
            method, path, body, {name.replace("_", "-"): value for name, value in headers.items()}
        )
        response = connection.getresponse()
        return response.status, response.headers, response.read().decode()
    finally:
        connection.close()


@contextmanager
def served(town, explorer=True, **access):
    """Always on loopback, whatever host `access` is told of."""

    async def start():
        pages = Pages(Access(**access), lambda: town.board, town.health, town.record, explorer=explorer)
        runner = web.AppRunner(pages.application(), shutdown_timeout=0.1)
        await runner.setup()
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        return runner

    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    server = Server(loop, asyncio.run_coroutine_threadsafe(start(), loop).result())
    try:
        yield server
    finally:
        server.stop()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def saved_csv(page):
    with page.expect_download() as saving:
        page.get_by_role("button", name="Save as CSV").click()
    return list(csv.DictReader(saving.value.path().read_text("utf-8-sig").splitlines()))


def report_at(folder, engine, **options):
    with ThreadPoolExecutor() as pool:  # Playwright holds this thread's event loop.
        pool.submit(write_report, folder / "report.html", engine, "A report", **options).result()
    return (folder / "report.html").as_uri()
