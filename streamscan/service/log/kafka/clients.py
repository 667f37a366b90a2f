"""Starting and stopping aiokafka's clients, and their errors as the log's own."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager
from typing import Any

from aiokafka.errors import KafkaError, MessageSizeTooLargeError

from streamscan.service.log.interface import TooLarge, Unavailable


@contextmanager
def translated() -> Iterator[None]:
    try:
        yield
    except MessageSizeTooLargeError as error:
        raise TooLarge(type(error).__name__) from error
    except KafkaError as error:
        raise Unavailable(type(error).__name__) from error


@asynccontextmanager
async def connected(client: Any) -> AsyncIterator[Any]:
    """Like the client's own `async with`, but a broker that is gone cannot hold up the exit."""
    try:
        with translated():
            await client.start()
            yield client
    finally:
        await _disconnect(client)


async def _disconnect(client: Any) -> None:
    stopping = asyncio.ensure_future(client.stop())
    stopping.add_done_callback(lambda done: done.cancelled() or done.exception())
    await asyncio.wait([stopping], timeout=2)


class Standing:
    """A client that is started when it is first needed, and again after `close`."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self._make, self._connecting = make, asyncio.Lock()
        self.current: Any = None

    async def get(self) -> Any:
        async with self._connecting:
            if self.current is None:
                client = self._make()
                try:
                    await client.start()
                except BaseException:
                    await _disconnect(client)
                    raise
                self.current = client
            return self.current

    async def close(self) -> None:
        if (client := self.current) is not None:
            self.current = None
            await _disconnect(client)
