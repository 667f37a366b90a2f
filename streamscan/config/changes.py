"""Which changes of a configuration a running worker can take over."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from pathlib import Path

from pydantic import BaseModel

from streamscan.base.errors import InputError
from streamscan.config.model import Config
from streamscan.config.notify import check_receivers

_OF_WEB = ("token", "url", "behind_proxy")
_OF_A_FEED = ("token", "allow", "cert_file", "key_file", "client_ca_file")


def taken_over(running: Config, wanted: Config) -> Config:
    """The running one, with the receivers, tokens and certificates of the wanted one. Raises `InputError`."""
    try:
        check_receivers(wanted.notify, [monitor.name for monitor in running.monitor])
    except ValueError as error:
        raise InputError(f"with the monitors that are running, {error}") from None
    # Who may use a way in is no separate matter from where it listens.
    feeds = {(feed.name, feed.mllp, feed.http): feed for feed in wanted.feed}
    is_same_door = all(getattr(wanted.web, key) == getattr(running.web, key) for key in ("host", "port"))
    changes = {
        "notify": wanted.notify,
        "drill": wanted.drill,
        "web": running.web.model_copy(update=_values(wanted.web, _OF_WEB) if is_same_door else {}),
        "feed": [
            feed.model_copy(update=_values(feeds.get((feed.name, feed.mllp, feed.http), feed), _OF_A_FEED))
            for feed in running.feed
        ],
    }
    return running.model_copy(update=changes)


def _values(settings: BaseModel, keys: tuple[str, ...]) -> dict[str, object]:
    return {key: getattr(settings, key) for key in keys}


def differences(one: BaseModel, other: BaseModel) -> Iterator[str]:
    """The keys, as the file names them."""
    for key in type(one).model_fields:
        mine, theirs = getattr(one, key), getattr(other, key)
        if isinstance(mine, BaseModel) and isinstance(theirs, BaseModel):
            yield from (f"{key}.{inner}" for inner in differences(mine, theirs))
        elif _plain(mine) != _plain(theirs):
            yield key


def _plain(value: object) -> object:
    """Two models also differ if one was given a default and the other not."""
    if isinstance(value, BaseModel):
        return value.model_dump()
    return list(map(_plain, value)) if isinstance(value, list | tuple) else value


def files_read_once(config: Config) -> dict[str, bytes | None]:
    """A digest of each, by its key. It blocks."""
    files = {f"regions.{key}": path for key, path in config.region_files.items()}
    if not config.log:
        of_kafka = ("ca_file", "cert_file", "key_file", "password_file")
        files |= {f"kafka.{key}": getattr(config.kafka, key) for key in of_kafka}
    return {key: _digest(path) for key, path in files.items() if path}


def _digest(path: Path) -> bytes | None:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").digest()
    except OSError:
        return None
