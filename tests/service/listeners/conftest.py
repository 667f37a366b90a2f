import asyncio
import threading
from unittest import mock

import pytest
from aiohttp import web

from streamscan.config import load_config, open_site
from streamscan.service.intake.dead_letters import source_of
from streamscan.service.listeners.all_listeners import Listeners
from streamscan.service.monitoring.http import HttpServer
from streamscan.service.monitoring.metrics import Metrics
from tests.service import town


class Front:
    """A worker's listeners on real sockets, in a thread, before a log that is a list."""

    def __init__(self, folder, feed, more):
        self.site = open_site(
            load_config(
                town.write_config(
                    folder, f'web.port = 0\n{more}\n[[feed]]\nname = "ed"\n{feed}\n{town.monitor("all")}'
                ),
                {},
            )
        )
        self.records, self.reports, self.metrics = [], [], Metrics()
        self.is_down, self.is_stalled = False, False
        self._loop = asyncio.SelectorEventLoop()
        threading.Thread(target=self._loop.run_forever, daemon=True).start()
        self._call(self._start())

    def _call(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(60)

    async def _start(self):
        self.listeners = Listeners(self.site, self._publish, self._report, self.metrics.listeners)
        application = web.Application()
        application.add_routes(self.listeners.routes())
        self._http = HttpServer(
            self.site.config, application, lambda: None, lambda: self.metrics, self.listeners.connections
        )
        with mock.patch.dict("os.environ"):
            await self._http.start()
        await self.listeners.start()
        self.listeners.open()
        self.web, self.mllp = self._http.port, next((each.port for each in self.listeners.mllp), None)

    async def _publish(self, *records):
        while self.is_stalled:
            await asyncio.sleep(0.01)
        if self.is_down:
            raise OSError("down")
        self.records += records

    async def _report(self, *fault):
        self.reports.append(fault)

    def visits(self):
        """What intake would count: the last case of each facility and id."""
        (feed,), visits = self.site.config.feed, {}
        for offset, each in enumerate(list(self.records)):
            source = source_of(mock.Mock(**each._asdict(), offset=offset, timestamp=0))
            own = feed if each.topic == "streamscan.feed.ed" else None
            for case in self.site.parser.parse(each.value, source=source, now=2e9, feed=own):
                if getattr(case, "region", None):
                    visits[case.facility, case.id] = case
        return list(visits.values())

    def deliveries(self, way, outcome):
        labels = {"feed": "ed", "way": way, "outcome": outcome}
        return self.metrics.registry.get_sample_value("streamscan_deliveries_total", labels)

    def stop_listeners(self):
        self._call(self.listeners.stop())

    def close(self):
        self.stop_listeners()
        self._call(self._http.stop())
        self._loop.call_soon_threadsafe(self._loop.stop)


@pytest.fixture
def listen(tmp_path):
    made = []

    def listen(feed, more=""):
        made.append(Front(tmp_path, feed, more))
        return made[-1]

    yield listen
    for front in made:
        front.close()
