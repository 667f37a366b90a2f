"""A ledger as the named blobs of a checkpoint."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

from streamscan.cases.ledger import Ledger
from streamscan.cases.pages import Numbering, changed_periods, page_of, with_pages
from streamscan.cases.tallies import Tallies

_PAGE, _METHOD = "tallies/", "tallies by"


class LedgerBlobs:
    """The visits know nothing of the settings, and are all that is saved as long as none has gone.

    From then on the tallies are saved too, and they hold only for the `method` that made them.
    """

    def __init__(self, ledger: Ledger, method: str) -> None:
        self._ledger, self._method = ledger, method.encode()
        self._saved = Tallies(ledger.calendar, len(ledger.regions))

    def changes(self) -> Callable[[], dict[str, bytes]]:
        """Those since the last call. The result may be called in a thread."""
        visits = self._ledger.visits.changes()
        if self._ledger.visits.held_from is None:
            return lambda: visits
        before, now = self._saved, self._ledger.tally()
        self._saved = now

        def with_tallies() -> dict[str, bytes]:
            numbering, periods = Numbering(now.groups, now.facilities), changed_periods(before, now)
            pages = {period: page_of(now, period) for period in periods}
            written = {f"{_PAGE}{at}": numbering.write(page) if page else b"" for at, page in pages.items()}
            return visits | written | {_METHOD: self._method}

        return with_tallies

    def restore(self, blobs: Iterable[tuple[str, bytes]]) -> int | None:
        """Fills an empty ledger, and gives the format of its visits. Raises `ValueError` if the blobs will not do."""
        ledger, pages = self._ledger, dict[int, bytes]()

        def of_visits() -> Iterator[tuple[str, bytes]]:
            for name, blob in blobs:
                if name.startswith(_PAGE):
                    pages[int(name.removeprefix(_PAGE))] = blob
                elif name != _METHOD:
                    yield name, blob
                elif blob != self._method:
                    raise ValueError(
                        "its visits were counted with another map or other settings, and have gone"
                    )

        found_format = ledger.visits.restore(of_visits())
        if ledger.visits.held_from is not None:
            numbering, tallies = Numbering(facilities=ledger.visits.facility.values[1:]), ledger.tallies
            for period, page in pages.items():
                tallies = with_pages(tallies, [numbering.read(period, page)] if page else [])
            ledger.take_up(tallies, numbering.groups)
            self._saved = tallies
        return found_format
