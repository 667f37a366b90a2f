from streamscan.service.intake.dead_letters import standing
from streamscan.service.log import connect
from tests.readers.messages.intake import KEY
from tests.service.live import Live, monitor

RULE = '[[count_once]]\nper = "household"\ndays = 14\n'


def test_a_worker_counts_a_household_once_and_keeps_its_address_nowhere(deploy):
    live = Live(deploy, f'patient_key = "{KEY}"\n{monitor()}\n{RULE}', log="embedded")
    worker = live.start_here().ready()
    event = {"date": live.day(0), "region": "r12", "address": "5 Birch Rd"}
    family = [event | {"id": f"member {i}"} for i in range(60)]
    live.deployment.push([*family, event | {"region": "elsewhere"}, b'{"address": "5 Birch Rd'])
    live.outbreak("r03")
    live.paged(worker, "r03")
    worker.until(lambda: len(live.deployment.read(live.topics.dead_letters)) == 2, "the dead letters")
    assert not [alarm for alarm in live.alarms() if "r12" in alarm["regions"]]
    worker.stop()

    with connect(live.deployment.config) as client:
        kept = [*client.read(live.topics.cases), *client.read(live.topics.dead_letters)]
        letters = {
            each.fields["reason"]: each.payload for each in standing(client.read(live.topics.dead_letters))
        }
    assert b'"address":"keyed' in letters["unknown_region"] and letters["malformed"] is None
    checkpoints = [path.read_bytes() for path in live.deployment.folder.rglob("*.sqlite*")]
    assert any(b"address/cells" in content for content in checkpoints)
    everything = [*(record.value for record in kept), *checkpoints, repr(worker.logs()).encode()]
    assert b"birch" not in b"".join(everything).lower()
