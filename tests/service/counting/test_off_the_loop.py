"""Whatever reads all visits leaves the event loop free for senders, probes and the other workers."""

import json
import threading

from streamscan.cases.episodes import Episodes
from streamscan.cases.ledger import Ledger
from streamscan.cases.table.visits import Visits
from tests.oncall.notify.receivers import Hook, table
from tests.service.live import Live, kinds, monitor


def test_no_pass_over_all_visits_runs_on_the_event_loop(deploy, monkeypatch):
    passes = set()

    def watch(owner, name):
        real = getattr(owner, name)

        def watched(*arguments):
            passes.add((name, threading.current_thread() is threading.main_thread()))
            return real(*arguments)

        monkeypatch.setattr(owner, name, watched)

    watched = {Visits: "blocks", Ledger: "tally", Episodes: "rows_bound_to"}
    with Hook() as hook:
        settings = 'episode_days = 7\ndescribe_by = ["facility"]\n'
        live = Live(deploy, settings + monitor() + table(url=hook.url, timeout=1), log="embedded")
        for owner, name in watched.items():
            watch(owner, name)
        worker = live.start_here().ready()
        live.outbreak("r12")
        page = live.paged(worker, "r12")
        worker.until(lambda: kinds(hook), "the page")
        assert json.loads(worker.get(f"/api/alarms/{page['id']}")[1])["who"]
        assert json.loads(worker.get("/api/monitors")[1])["feeds"]
        live.go_to(1)
        live.closed(worker, 0)
        assert worker.metric("facilities")
    assert passes == {(name, False) for name in watched.values()}
