"""A file that is only to be sent. Of a table it keeps the records, compressed, and not the cases."""

from __future__ import annotations

import math
import zlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from streamscan.readers.files.casefile import CaseFile, FileMessage, FilePart

_REFUSALS_KEPT = 1000


@dataclass(kw_only=True)
class PackedFile(CaseFile):
    """Nothing is sent of a file until all of it has been read, since a flag that mends it may change its ids."""

    reads_in_parts = True

    watched_ids: Collection[str] = ()
    """Of a table, `cases` has those with these ids, and the last of each part. `refused` has only some."""
    _packed: list[bytes] = field(default_factory=list, repr=False)

    def _keep(self, found: FilePart, *, is_table: bool) -> None:
        if not is_table:
            return super()._keep(found, is_table=is_table)
        payloads = [message.payload for message in self._messages_of(found, math.inf)]
        self._packed += [zlib.compress(b"\n".join(payloads), 1)] if payloads else []
        self.cases += [case for case in found.cases[:-1] if case.id in self.watched_ids] + found.cases[-1:]
        self.refused += found.refused[: max(_REFUSALS_KEPT - len(self.refused), 0)]

    def messages(self, largest: float = math.inf) -> Iterator[FileMessage]:
        yield from super().messages(largest)
        for packed in self._packed:
            yield from (FileMessage(payload, None, ()) for payload in zlib.decompress(packed).split(b"\n"))
