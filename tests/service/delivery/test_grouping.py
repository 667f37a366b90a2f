"""`group_pages`, and local offices, with a whole worker on an embedded log and receivers on loopback."""

import json
from concurrent.futures import ThreadPoolExecutor, wait

import pytest

from streamscan.base.errors import InputError
from streamscan.service.drill.run import run_drill
from streamscan.service.log import connect
from tests.oncall.notify.receivers import Hook, MailServer, alarm, table
from tests.oncall.web.site import request
from tests.service.live import Live, fault, faults, kinds, monitor


def start(deploy, *tables, monitors=None):
    live = Live(deploy, (monitors or monitor("first")) + "".join(tables), log="embedded")
    return live, live.start_here().ready()


def grouping(hook, type="webhook", **more):
    return table(type, **{"url": hook.url, "timeout": 1, "group_pages": "1m"} | more)


def outbreaks(numbers, status="new", day=1, **more):
    return [alarm(f"c{n}", status, day, outbreak_id=f"o{n}", **more) for n in numbers]


def publish(live, alarms, ahead=0):
    """Dated by the worker's clock."""
    written = round((live.clock.now() + ahead) * 1000)
    with connect(live.deployment.config) as client:
        for each in alarms:
            client.send(live.topics.alarms, json.dumps(each).encode(), timestamp=written)


def live_through(worker, seconds):
    for _ in range(seconds // 10):
        worker.run_for(10)


def settle(worker):
    worker.run_for(2)
    worker.until(lambda: not worker.metric("notification_backlog"), "all to be sent", timeout=600)


def alarms_in(body):
    return [member["alarm"] for member in body["group"] or [body]]


def test_real_outbreaks_wake_the_state_once_and_each_office_for_its_own(deploy):
    with Hook() as state, Hook() as north, Hook() as middle:
        live, worker = start(
            deploy,
            grouping(state),
            grouping(north, name="north", regions=["r00", "r01"]),
            grouping(middle, name="middle", regions=["r12"]),
            monitors=monitor("first", max_regions=1) + monitor("second", max_regions=1),
        )
        live.closed(worker, -1, "second")
        for region in ("r00", "r04", "r24"):
            live.outbreak(region)
            live.paged(worker, region)
        settle(worker)
        (page,) = [body for body in state.bodies if body["kind"] == "page"]
        assert alarms_in(page) == [each for each in live.alarms() if each["page"]] and len(page["group"]) == 3
        (own,) = [body for body in north.bodies if body["kind"] == "page"]
        assert (own["alarm"]["regions"], own["group"], own["outbreak"]["group_id"]) == (["r00"], [], None)
        assert not middle.bodies

        member, answer = page["group"][1], json.dumps({"state": "confirmed", "by": "the night shift"})
        path = f"/api/alarms/{member['id']}/verdict"
        with ThreadPoolExecutor() as pool:
            posted = pool.submit(request, worker.port, path, "POST", answer, Content_Type="application/json")
            worker.until(lambda: posted.done() and "verdict" in kinds(state), "the verdict")
        assert state.bodies[-1]["outbreak"] == member["outbreak"]


def test_a_region_that_is_not_on_the_map_stops_the_worker(deploy):
    with pytest.raises(InputError, match="names the region 'r99'"):
        start(deploy, table(regions=["r99"]))


def test_a_program_gets_one_page_and_then_each_outbreaks_own_news(deploy):
    with Hook() as hook:
        live, worker = start(deploy, grouping(hook))
        publish(live, outbreaks(range(6)) + outbreaks([0], "ongoing", 2) + outbreaks([1], "ended", 2))
        live_through(worker, 20)
        publish(live, outbreaks(range(6, 12)))
        live_through(worker, 30)
        assert not hook.bodies
        live_through(worker, 20)
        page, update, end = hook.bodies
        assert kinds(hook) == ["page", "update", "end"]
        assert (page["summary"], alarms_in(page)) == ("12 outbreaks need attention.", outbreaks(range(12)))
        assert page["details"] == [f"{each['summary']} {each['url']}" for each in page["group"]]
        assert [update["outbreak"], end["outbreak"]] == [each["outbreak"] for each in page["group"][:2]]
        assert end["outbreak"]["group_id"] == page["id"]

        publish(live, outbreaks(range(2, 12), "ongoing", 3))
        live_through(worker, 10)
        assert kinds(hook)[3:] == ["update"] * 10
        assert [body["outbreak"] for body in hook.bodies[3:]] == [
            each["outbreak"] for each in page["group"][2:]
        ]


def test_people_get_lists_with_links_and_a_single_update_answers_the_list(deploy):
    with Hook() as slack, MailServer() as mail:
        live, worker = start(deploy, grouping(slack, "slack"), grouping(mail, "email"))
        for alarms in (
            outbreaks(range(12)) + outbreaks([3], "ongoing", 2),
            outbreaks(range(12), "ongoing", 3) + outbreaks([12]) + outbreaks([12], "ongoing", 3),
            outbreaks(range(13), "ended", 5),
        ):
            publish(live, alarms)
            settle(worker)
    titles = [
        "ALARM. 12 outbreaks need attention.",
        "Update. Cluster c3 is ongoing.",
        "Update. 12 outbreaks go on.",
        "ALARM. Cluster c12 is new.",
        "Update. Cluster c12 is ongoing.",
        "13 outbreaks have ended.",
    ]
    assert [body["text"].splitlines()[0] for body in slack.bodies] == titles
    assert [letter["Subject"] for letter in mail.letters] == [f"[streamscan] {title}" for title in titles]
    link = f"{live.deployment.config.web.url}/alarms/c11"
    assert f"Cluster c11 is ongoing. <{link}|Open>" in slack.bodies[2]["text"].splitlines()
    assert f"Cluster c11 is new. {link}" in mail.letters[0].get_content().splitlines()
    assert mail.letters[1]["In-Reply-To"] == mail.letters[0]["Message-ID"]
    assert len({letter["Message-ID"] for letter in mail.letters}) == len(titles)


def test_four_hundred_are_one_page_of_readable_length_and_none_loses_its_update(deploy):
    with Hook() as hook, Hook() as slack:
        live, worker = start(deploy, grouping(hook, updates=False), grouping(slack, "slack"))
        alarms = outbreaks(range(399), summary="x" * 1000) + outbreaks([399], recurrence_days=9000.0)
        publish(live, alarms)
        settle(worker)
        (page,), (text,) = hook.bodies, [body["text"] for body in slack.bodies]
        kept = len(page["group"])
        assert alarms_in(page) == [*alarms[: kept - 1], alarms[399]] and page["group_left_out"] == 400 - kept
        assert 200_000 < len(hook.requests[0][1]) < 256 * 1024
        assert page["summary"] == "400 outbreaks need attention." and page["details"][0].startswith(
            "Cluster c399"
        )
        assert page["details"][20:] == [
            "And 380 more.",
            f"This message has no room for the alarms of {400 - kept}. All are listed at {page['url']}",
        ]
        assert len(text) < 20_000
        publish(live, outbreaks(range(50), "ongoing", 2))
        settle(worker)
        assert [body["text"].count("|Open>") for body in slack.bodies[1:]] == [20, 20, 10]


def test_a_restart_loses_no_held_page_and_a_retry_has_the_same_id(deploy):
    with Hook((503, {"Retry-After": "600"})) as hook:
        live, worker = start(deploy, grouping(hook))
        publish(live, outbreaks(range(3)))
        live_through(worker, 20)
        worker.stop()
        assert not hook.bodies
        worker = live.start_here().ready()
        worker.until(lambda: hook.bodies, "the first try")
        publish(live, outbreaks([3]), ahead=1)
        worker.stop()
        settle(live.start_here().ready())
    failed, retried, later = hook.bodies
    assert failed == retried and alarms_in(retried) == outbreaks(range(3))
    assert alarms_in(later) == outbreaks([3])


def test_a_clock_that_was_ahead_holds_no_page(deploy):
    with Hook() as hook:
        live, worker = start(deploy, grouping(hook))
        publish(live, outbreaks(range(2)), ahead=86_400)
        live_through(worker, 10)
        assert [alarms_in(body) for body in hook.bodies] == [outbreaks(range(2))]


def test_escalations_that_fall_due_seconds_apart_wake_once(deploy):
    with Hook() as hook:
        live, worker = start(deploy, grouping(hook, escalate_after="2m"))
        publish(live, outbreaks(range(3)))
        live_through(worker, 20)
        publish(live, outbreaks([3]) + outbreaks([0], "ended", 2) + outbreaks([1], "ongoing", 2))
        live_through(worker, 170)
        (page,) = hook.bodies
        assert page["details"][0] == "Nobody has acknowledged these alarms within 2 min."
        assert sorted(each["id"] for each in alarms_in(page)) == ["c1-ongoing-2", "c2-new-1", "c3-new-1"]
        publish(live, outbreaks([3], "ended", 3))
        settle(worker)
        assert kinds(hook) == ["page", "end"] and hook.bodies[1]["outbreak"]["group_id"] == page["id"]


def test_a_list_that_is_refused_is_split_and_only_its_bad_member_is_set_aside(deploy):
    small, picky, taken = Hook(), Hook(), {"small": [], "picky": []}

    def unless(name, objects):
        def refuses(body):
            if not objects(body):
                taken[name].append([each["cluster_id"] for each in alarms_in(json.loads(body))])
            return objects(body)

        return refuses

    small.refuses = unless("small", lambda body: len(json.loads(body)["group"]) > 4)
    picky.refuses = unless("picky", lambda body: b"c2-new" in body)
    with small, picky:
        live, worker = start(deploy, grouping(small, name="small"), grouping(picky, name="picky"))
        publish(live, outbreaks(range(8)))
        settle(worker)
        assert taken["small"] == [["c0", "c1", "c2", "c3"], ["c4", "c5", "c6", "c7"]]
        assert taken["picky"] == [["c0", "c1"], ["c3"], ["c4", "c5", "c6", "c7"]]
        assert "picky refused" in fault(worker, "receiver", "Cluster c2 is new.")["text"]


def test_a_drill_overtakes_held_pages_which_are_no_fault(deploy):
    with Hook() as hook:
        live, worker = start(deploy, grouping(hook, group_pages="5m"))
        live.closed(worker, -1, "first")
        publish(live, outbreaks(range(2)))
        live_through(worker, 70)
        assert not faults(worker, "receiver")
        with ThreadPoolExecutor() as pool:
            drill = pool.submit(run_drill, live.deployment.config, lambda step: None)
            while not wait(
                [drill], timeout=0.1
            ).done:  # The drill keeps real time, so the worker must not race.
                worker.run_for(0.1)
        assert drill.result().failed is None
        assert [(body["kind"], body["drill"]) for body in hook.bodies] == [("drill", True)]
        settle(worker)
        assert kinds(hook) == ["drill", "page"] and alarms_in(hook.bodies[1]) == outbreaks(range(2))
