"""The connection to Redis. Every failure to use it becomes an `UnavailableError`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from redis import exceptions
from redis.asyncio import BlockingConnectionPool, Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.commands.core import AsyncScript

from shiftwatch_service.store import keys
from shiftwatch_service.store.errors import FormatError, UnavailableError

Argument = bytes | str | int
TIMEOUT = 3.0

_REFUSALS = ("OOM", "MISCONF", "BUSY ", "NOREPLICAS", "MASTERDOWN", "READONLY")


class Database:
    """Runs commands and Lua scripts on one Redis or Valkey."""

    clustered = False
    """Whether a script's keys must share a hash tag. It is known once a command has succeeded."""

    def __init__(self, url: str) -> None:
        # No automatic retry: a write whose reply was lost may have been applied, and only the
        # client can tell whether sending it again is safe.
        pool = BlockingConnectionPool.from_url(
            url,
            max_connections=64,
            timeout=TIMEOUT,
            socket_timeout=TIMEOUT,
            socket_connect_timeout=TIMEOUT,
            retry=Retry(NoBackoff(), 0),
            protocol=2,
        )
        self._redis = Redis.from_pool(pool)
        self._scripts: dict[str, AsyncScript] = {}

    async def close(self) -> None:
        await self._redis.aclose()

    async def check(self) -> None:
        """Raise unless Redis answers, and holds data in the format of this release."""
        with _translated():
            found = await self._redis.get(keys.FORMAT_KEY)
            if found is None:
                await self._redis.set(keys.FORMAT_KEY, keys.FORMAT, nx=True)
            elif int(found) != keys.FORMAT:
                raise FormatError(
                    f"this Redis holds shiftwatch data in format {int(found)}, but this release "
                    f"reads format {keys.FORMAT}; run the release that wrote it"
                )

    async def run(self, script: str, names: Sequence[str], *arguments: Argument) -> Any:
        """Run a Lua script on the keys `names`, loading it if Redis does not have it."""
        if script not in self._scripts:
            self._scripts[script] = self._redis.register_script(script)
        with _translated():
            return await self._scripts[script](names, arguments)

    async def each(self, commands: Sequence[Sequence[Argument]]) -> list[Any]:
        """Run commands in one round trip. They are not atomic, so they may span slots."""
        with _translated():
            async with self._redis.pipeline(transaction=False) as pipeline:
                for command in commands:
                    pipeline.execute_command(*command)
                return list(await pipeline.execute())


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except exceptions.AuthenticationError as error:
        raise UnavailableError("Redis refuses the password in the Redis URL") from error
    except (exceptions.ConnectionError, exceptions.TimeoutError, OSError) as error:
        raise UnavailableError("Redis does not answer") from error
    except exceptions.OutOfMemoryError as error:
        raise UnavailableError("Redis is out of memory") from error
    except (exceptions.ReadOnlyError, exceptions.ClusterDownError) as error:
        raise UnavailableError(f"Redis takes no writes now: {error}") from error
    except exceptions.ResponseError as error:
        if any(refusal in str(error) for refusal in _REFUSALS):
            raise UnavailableError(f"Redis refuses: {error}") from error
        raise
