"""Deals the shards and the scan requests out over the workers of Faust's group."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import orjson
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment, ConsumerProtocolMemberMetadata
from faust.assignor import PartitionAssignor

from streamscan.service.log.interface import Sharing
from streamscan.service.log.topics import Topics


def deal(shards: int, claims: Mapping[str, Sequence[int]]) -> dict[str, list[int]]:
    """Evenly, and as far as may be to the workers that have their visits at hand. Each one's best claims are first.

    A worker that returns claims fewer than those that stood in for it, and so gets its own back.
    """
    dealt: dict[str, list[int]] = {worker: [] for worker in sorted(claims)}
    free = set(range(shards))
    each, spare = divmod(shards, len(claims))

    def take(worker: str, wanted: Sequence[int], most: int) -> None:
        taken = [shard for shard in wanted if shard in free][: max(most - len(dealt[worker]), 0)]
        dealt[worker] += taken
        free.difference_update(taken)

    modest_first = sorted(dealt, key=lambda worker: len(claims[worker]))
    for worker in modest_first:
        take(worker, claims[worker], each)
    for worker in modest_first:
        if len(dealt[worker]) == each and sum(len(own) > each for own in dealt.values()) < spare:
            take(worker, claims[worker], each + 1)
    while free:
        dealt[min(dealt, key=lambda worker: len(dealt[worker]))].append(min(free))
        free.remove(min(free))
    return dealt


class ShardAssignor(PartitionAssignor):
    """Faust's own keeps a partition where it is even if that leaves a worker idle, and knows no checkpoints."""

    def set_up(self, topics: Topics, sharing: Sharing) -> None:
        """Faust makes it, and knows nothing of these."""
        self._topics, self._sharing = topics, sharing

    @property
    def name(self) -> str:
        return "streamscan-shards"

    def metadata(self, topics: set[str]) -> ConsumerProtocolMemberMetadata:
        return ConsumerProtocolMemberMetadata(1, sorted(topics), orjson.dumps(self._sharing.claims()))

    def assign(
        self, cluster: Any, member_metadata: Mapping[str, Any]
    ) -> dict[str, ConsumerProtocolMemberAssignment]:
        dealt = deal(
            self._sharing.shards,
            {worker: orjson.loads(told.user_data) for worker, told in member_metadata.items()},
        )
        requests = sorted(cluster.partitions_for_topic(self._topics.scan_requests) or ())
        return {
            worker: ConsumerProtocolMemberAssignment(
                1,
                [(self._topics.cases, shards), (self._topics.scan_requests, requests[place :: len(dealt)])],
                b"",
            )
            for place, (worker, shards) in enumerate(dealt.items())
        }

    def on_assignment(self, assignment: Any) -> None:
        """The app hears of it by a signal."""
