"""How one case log is divided into shards, and in which of them a message belongs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property

from xxhash import xxh3_64_intdigest

from streamscan.base.models import Message
from streamscan.cases.batch import Cases
from streamscan.cases.case import Case, Kind, Mark
from streamscan.config import Config
from streamscan.service.counting.position import CaseLogMark, CaseLogPosition


class ShardLayout(Message):
    """A note of the progress topic. It rules, and not the configuration, since the cases lie where it has put them."""

    log: str
    """The id of the topic, whose partitions from 0 on are the shards."""
    shards: int = 1
    groups: tuple[tuple[str, ...], ...] = ()
    by_id: bool = True
    """Whether events without a facility are spread by their ids. That would part one patient's visits."""
    generation: int = 0
    """How often the cases have been divided anew."""
    starts: tuple[int, ...] = ()
    """Each shard's first offset since then."""
    marks: tuple[CaseLogMark, ...] = ()
    """Places among the copies. They tell what a shard has lost once Kafka deletes some of those."""
    newest: int | None = None
    lost_until: int | None = None
    gap: str | None = None
    """These three are what a `CaseLogPosition` had by then."""
    is_half_divided: bool = False
    """While `reshard` copies, some shards also hold the cases of others."""

    @classmethod
    def wanted(cls, config: Config, log: str) -> ShardLayout:
        if config.shards == 1:
            return cls(log=log)
        groups = tuple(sorted(tuple(sorted(group)) for group in config.kafka.shard_groups if group))
        return cls(log=log, shards=config.shards, groups=groups, by_id=not config.episode_rules)

    @classmethod
    def without_a_note(cls, config: Config, log: str, has_records: Sequence[bool]) -> ShardLayout:
        """The log is new, or from before there were shards, or its note was lost. Each partition has its flag."""
        used = max((number + 1 for number, has_some in enumerate(has_records) if has_some), default=0)
        if used == 1:
            return cls(log=log)
        wanted = cls.wanted(config, log)
        return wanted.model_copy(update={"shards": max(used, min(wanted.shards, len(has_records)))})

    def routes_as(self, other: ShardLayout) -> bool:
        return (self.shards, self.groups, self.by_id) == (other.shards, other.groups, other.by_id)

    def start(self, shard: int) -> CaseLogPosition:
        offset = self.starts[shard] if self.starts else 0
        ahead = [own for mark in self.marks if (own := mark.of(shard)).offset > offset]
        return CaseLogPosition(self.log, offset, self.newest, self.lost_until, self.gap, ahead)

    def end_of_copies(self, shard: int) -> int:
        return self.marks[-1].of(shard).offset if self.marks else 0

    def checkpoint_name(self, prefix: str, shard: int) -> str:
        return f"{prefix}.shard.{self.generation}.{shard}"

    def older_checkpoints(self, prefix: str) -> list[str]:
        """Patterns for the names of those that were made before the log was last divided."""
        return [f"{prefix}.shard.{generation}.*" for generation in range(self.generation)]

    def split(self, cases: Cases) -> Mapping[int, Cases]:
        """All messages of a visit meet in one shard, and so do a hospital's visits of one patient."""
        if self.shards == 1:
            return {0: cases}
        columns, places = cases.columns, defaultdict[int, list[int]](list)
        names: Sequence[str] = columns["facility"]
        if any(columns["part"]) or (self.by_id and "" in names):
            names = list(map(self._name, cases))
        shard_of = {name: self._shard(name) for name in set(names)}
        for place, name in enumerate(names):
            places[shard_of[name]].append(place)
        found = {shard: cases.at(own) for shard, own in places.items()}
        return self._with_mergers(found, cases) if any(columns["part"]) else found

    def _name(self, case: Case) -> str:
        """HL7 goes by its sender, and FHIR by its feed: a Patient names no hospital, and often no server."""
        if case.part is None:
            return case.id if self.by_id and not case.facility else case.facility
        if case.part.kind in (Kind.ADT, Kind.MERGE):
            return case.part.scope or case.facility
        return case.part.check

    def _shard(self, name: str) -> int:
        return xxh3_64_intdigest(self._first_of_group.get(name, name).encode(errors="replace")) % self.shards

    @cached_property
    def _first_of_group(self) -> dict[str, str]:
        return {name: group[0] for group in self.groups for name in group}

    def _with_mergers(self, found: dict[int, Cases], cases: Cases) -> dict[int, Cases]:
        """A merger of patients does not say who sent it, so every shard gets a copy."""
        mergers = [case for case in cases if case.part and case.part.kind == Kind.MERGE]
        if not mergers:
            return found
        copies = Cases.of([case._replace(marks=case.marks | Mark.RIDER) for case in mergers])
        return {shard: Cases.joined([found.get(shard, copies[:0]), copies]) for shard in range(self.shards)}
