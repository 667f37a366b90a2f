"""A file that is only to be sent. It keeps the records, compressed, and few of the refusals."""

from __future__ import annotations

import marshal
import zlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from streamscan.readers.files.casefile import CaseFile, FileMessage, FilePart

_REFUSALS_KEPT = 1000
"""Beyond those, the first of each cause."""


@dataclass(kw_only=True)
class PackedFile(CaseFile):
    """Nothing is sent of a file until all of it has been read, since a flag that mends it may change its ids."""

    reads_in_parts = True

    watched_ids: Collection[str] = ()
    """Of a table, `cases` has those with these ids, and the last of each part."""
    _packed: list[bytes] = field(default_factory=list, repr=False)

    def _keep(self, found: FilePart, *, is_table: bool) -> None:
        records = [(each.payload, each.feed and each.feed.name) for each in self._messages_of(found)]
        self._packed.append(zlib.compress(marshal.dumps(records), 1))
        untold = self.causes.keys() - {refusal.detail for _, refusal in self.refused}
        for line, refusal in found.refused:
            if len(self.refused) < _REFUSALS_KEPT or refusal.detail in untold:
                self.refused.append((line, refusal))
                untold.discard(refusal.detail)
        if is_table:
            self.cases += [case for case in found.cases[:-1] if case.id in self.watched_ids]
            self.cases += found.cases[-1:]
        else:  # Only a ledger can tell what the parts of visits add up to.
            self.cases += found.cases

    def messages(self) -> Iterator[FileMessage]:
        feeds = {feed.name: feed for feed in self.parser.settings.feed}
        for packed in self._packed:
            for payload, name in marshal.loads(zlib.decompress(packed)):
                yield FileMessage(payload, feeds[name] if name else None, ())
