"""The resources of one FHIR document, and the references between them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

from streamscan.base.errors import Refusal
from streamscan.readers.messages.paths import follow

Resource = dict[str, Any]

_LONGEST_LIST = 500
_DEEPEST = 8
_WEB_ADDRESS = re.compile(
    r"https?://([^?#]+?)(?:/[A-Z][A-Za-z]+(?:/[^/?#]+)?)?(?:/_history.*|/\$.*)?/?(?:[?#].*)?", re.DOTALL
)
_USUAL_PORT = re.compile(r":(?:80|443)(?=/|$)")
_CONDITIONAL = re.compile(r"([A-Z][A-Za-z]+)\?(?:.*&)?identifier=([^&]+)")


def every(resource: Any, path: str) -> list[Any]:
    found = follow(resource, path)
    if isinstance(found, list) and len(found) > _LONGEST_LIST and path != "entry":
        raise Refusal("oversized", f"a resource has more than {_LONGEST_LIST} of {path}")
    return found if isinstance(found, list) else [] if found is None else [found]


def objects(resource: Any, path: str) -> list[Resource]:
    return [item for item in every(resource, path) if isinstance(item, dict)]


def texts(resource: Any, path: str) -> list[str]:
    return [str(item) for item in every(resource, path) if type(item) in (str, int) and str(item).strip()]


def text(resource: Any, *paths: str) -> str:
    return next((found for path in paths for found in texts(resource, path)), "")


def local(reference: str) -> str:
    """Patient/7 for https://host/fhir/Patient/7/_history/2."""
    return "/".join(reference.partition("/_history/")[0].split("/")[-2:])


def server_of(*addresses: str) -> str:
    """host/fhir for https://host/fhir/Patient/7."""
    found = next(filter(None, (_WEB_ADDRESS.fullmatch(address[:1000]) for address in addresses)), None)
    return _USUAL_PORT.sub("", found[1].lower()) if found else ""


def identifier_key(kind: str, identifier: Resource) -> str:
    value = text(identifier, "value")
    return value and f"{kind}?{text(identifier, 'system')}|{value}"


def key_of_reference(kind: str, reference: str) -> str:
    """As an entry's `name` or one of its `aliases` would be written. Any other search may name a patient."""
    if found := _CONDITIONAL.search(reference[:1000]):
        system, _, value = unquote(found[2]).rpartition("|")
        return f"{found[1]}?{system}|{value}"
    if "?" in reference:
        return ""
    return (
        f"{kind}/{reference.removeprefix('urn:uuid:')}" if reference.startswith("urn:") else local(reference)
    )


@dataclass(eq=False)
class Entry:
    """One resource, and what its bundle says of it."""

    resource: Resource
    url: str
    server: str
    written: str
    """When, if anything says so."""
    is_contained: bool = False

    @property
    def kind(self) -> str:
        return text(self.resource, "resourceType")

    @property
    def name(self) -> str:
        own = text(self.resource, "id")
        if own and not self.is_contained:
            return f"{self.kind}/{own}"
        return key_of_reference(self.kind, self.url) if self.url and not self.aliases else ""

    @property
    def aliases(self) -> list[str]:
        keys = (identifier_key(self.kind, each) for each in objects(self.resource, "identifier"))
        return list(filter(None, keys))

    @property
    def key(self) -> str:
        return self.name or next(iter(self.aliases), "")


class Bundle:
    """A resource that comes alone is a bundle of one."""

    def __init__(self, document: Resource) -> None:
        self.entries: list[Entry] = []
        self.deletions: list[Entry] = []
        """Each has only a `url`."""
        self.has_bare_encounter = False
        """Whether an entry names an Encounter, and does not hold it."""
        self._sent = text(document, "timestamp", "meta.lastUpdated")
        self._gather(
            document if document["resourceType"] == "Bundle" else {"entry": [{"resource": document}]}, 0
        )
        headers = [each.resource for each in self.entries if each.kind == "MessageHeader"]
        servers = {each.server for each in (*self.entries, *self.deletions)} - {""}
        usual = min(servers) if len(servers) == 1 else ""
        hints = [text(each.resource, "subject.reference") for each in self.entries[:3]]
        usual = usual or server_of(*texts(document, "link.url"), *texts(headers, "source.endpoint"), *hints)
        for entry in (*self.entries, *self.deletions):
            entry.server = entry.server or usual
        self._index()

    def _gather(self, bundle: Resource, depth: int) -> None:
        """A message bundle may hold another bundle."""
        if depth > _DEEPEST:
            raise Refusal("oversized", f"bundles are nested more than {_DEEPEST} deep")
        for entry in objects(bundle, "entry"):
            url, written = text(entry, "fullUrl"), text(entry, "response.lastModified") or self._sent
            if text(entry, "request.method").upper() == "DELETE":
                asked = text(entry, "request.url")
                self.deletions.append(Entry({}, asked or url, server_of(url, asked), written))
                continue
            if "resource" not in entry and local(url or text(entry, "request.url")).startswith("Encounter"):
                self.has_bare_encounter = True
            for resource in objects(entry, "resource"):
                if resource.get("resourceType") == "Bundle":
                    self._gather(resource, depth + 1)
                else:
                    own = text(resource, "meta.lastUpdated")
                    self.entries.append(Entry(resource, url, server_of(url), own or written))

    def _index(self) -> None:
        """Of several versions, references lead to the latest."""
        self._found: dict[tuple[str, str], Entry] = {}
        for entry in sorted(self.entries, key=lambda entry: entry.written):
            unqualified = [f"{entry.kind}?|{alias.rpartition('|')[2]}" for alias in entry.aliases]
            for key in filter(None, (*unqualified, *entry.aliases, entry.name, entry.url)):
                self._found[entry.server, key] = entry
        self._about: dict[str, list[Entry]] = {}
        for entry in self.entries:
            if entry.kind in ("Condition", "Observation"):
                for key, _ in self.references(entry, "encounter", "Encounter"):
                    self._about.setdefault(f"{entry.server} {key}", []).append(entry)

    def references(self, entry: Entry, path: str, kind: str) -> Iterator[tuple[str, Entry | None]]:
        """For each reference at a path: the key of what it points to, and that itself if it is at hand."""
        for reference in objects(entry.resource, path):
            written = text(reference, "reference")
            if written.startswith("#"):
                contained = (
                    each for each in objects(entry.resource, "contained") if text(each, "id") == written[1:]
                )
                yield from (
                    ("", Entry(each, "", entry.server, entry.written, is_contained=True))
                    for each in contained
                )
                continue
            logical = [identifier_key(kind, each) for each in objects(reference, "identifier")]
            key = key_of_reference(kind, written) if written else next(iter(logical), "")
            servers = server_of(written), entry.server
            found = (
                self._found.get((server, each)) for server in servers for each in (written, key, *logical)
            )
            if target := next(filter(None, found), None):
                yield target.key, target
            elif key:
                yield key, None

    def about(self, encounter: Entry) -> list[Entry]:
        """The Conditions and Observations that point to it."""
        return self._about.get(f"{encounter.server} {encounter.key}", [])
