from tests.service.live import DAY, Live, monitor


def test_a_worker_that_was_overtaken_catches_up_again_before_it_closes_the_next_period(deploy, monkeypatch):
    """As when it was frozen: another has closed the period for which it had caught up."""
    live = Live(deploy, monitor(), log="embedded")
    worker = live.start_here().ready()
    first, follower = live.closed(worker, -1), worker._worker.follower
    real, overtaken = follower.catch_up, []

    async def catch_up(*, is_for_a_close):
        await real(is_for_a_close=is_for_a_close)
        if is_for_a_close and not overtaken:
            overtaken.append(first | {"period": live.day(0), "sequence": first["sequence"] + 1})
            live.deployment.push(overtaken, live.topics.scans)
            await follower.reach_end(follower.scans)
            live.quiet(1, 1)
            live.outbreak("r12", day=1)

    monkeypatch.setattr(follower, "catch_up", catch_up)
    live.quiet(0, 1)
    live.clock.shift = 2 * DAY
    assert live.closed(worker, 1)["clusters"][0]["observed"] >= 64
