"""A process beside each worker that does its slow work, and the worker's handle on it.

In a thread, a fit would hold the interpreter's lock for milliseconds at a time, and every request
would feel it. The process is a writer like any other, with its own connection to Redis.
"""

import asyncio
import gc
import logging
import os
import pickle
import signal
import socket
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from typing import Any

from shiftwatch.warmup import warm_up
from shiftwatch_service import logs
from shiftwatch_service.errors import UnavailableError
from shiftwatch_service.processes import start_module
from shiftwatch_service.settings import Settings
from shiftwatch_service.store.redis.database import Database
from shiftwatch_service.store.streams.state import StreamStore
from shiftwatch_service.streams.fitter import FORESEEN, Task
from shiftwatch_service.streams.full_writer import FullWriter
from shiftwatch_service.streams.kernels import LOADING, Kernels

logger = logging.getLogger("shiftwatch_service.fits")

_RESTART_AFTER = 0.5
_NICENESS = 5


class FitProcess:
    """A `Fitter`. It starts the process again if that dies, and the process ends with it."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._numbers: Iterator[int] = count()
        self._answers: dict[int, asyncio.Future[Any]] = {}
        self._writer: asyncio.StreamWriter | None = None
        self._unsent: list[object] = []
        self._supervisor = asyncio.create_task(self._keep_running())

    async def run(self, task: Task, *arguments: object) -> Any:
        number = next(self._numbers)
        answer = self._answers[number] = asyncio.get_running_loop().create_future()
        self._unsent.append((number, task, arguments))
        self._flush()
        try:
            return await answer
        finally:
            del self._answers[number]

    def require_ready(self) -> None:
        if self._writer is None:
            raise UnavailableError(LOADING)

    async def close(self) -> None:
        self._supervisor.cancel()
        with suppress(asyncio.CancelledError):
            await self._supervisor

    def _flush(self) -> None:
        if self._writer:
            for message in self._unsent:
                _send(self._writer, message)
            self._unsent.clear()

    async def _keep_running(self) -> None:
        while True:
            try:
                logger.error("The fit process ended with status %s", await self._run_once())
            except OSError as error:
                logger.error("The fit process cannot be started: %s", error)
            for answer in self._answers.values():
                if not answer.done():
                    answer.set_exception(UnavailableError("the process that fits baselines ended"))
            self._unsent.clear()
            await asyncio.sleep(_RESTART_AFTER)

    async def _run_once(self) -> int:
        near, far = socket.socketpair()
        with near:
            with far:
                # A group of its own, so that Ctrl-C leaves it the time to finish what it has.
                process = start_module(__name__, stdin=far.fileno(), process_group=0)
            try:
                with suppress(asyncio.IncompleteReadError, ConnectionError):
                    await self._exchange_messages(*await asyncio.open_connection(sock=near.dup()))
            finally:
                process.kill()
                process.wait()
        return process.returncode

    async def _exchange_messages(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        try:
            _send(writer, self._settings)
            await _receive(reader)
            self._writer = writer
            self._flush()
            while True:
                number, outcome = await _receive(reader)
                if (answer := self._answers.get(number)) and not answer.done():
                    if isinstance(outcome, Exception):
                        answer.set_exception(outcome)
                    else:
                        answer.set_result(outcome)
        finally:
            self._writer = None
            writer.close()


def _send(writer: asyncio.StreamWriter, message: object) -> None:
    """Only the worker and its process hold the socket, so pickles are safe on it."""
    content = pickle.dumps(message)
    writer.write(len(content).to_bytes(8) + content)


async def _receive(reader: asyncio.StreamReader) -> Any:
    return pickle.loads(await reader.readexactly(int.from_bytes(await reader.readexactly(8))))


async def _serve() -> None:
    reader, writer = await asyncio.open_connection(sock=socket.socket(fileno=0))
    settings: Settings = await _receive(reader)
    logs.configure(settings)
    store = StreamStore(Database(settings.redis_url or ""), settings)
    work = FullWriter(store, settings.cached_streams)

    async def start() -> None:
        await Kernels(warm_up).wait()
        gc.freeze()
        _lower_priority(settings.workers)
        _send(writer, "ready")

    async def run_task(number: int, task: Task, arguments: tuple[object, ...]) -> None:
        try:
            outcome = await getattr(work, task)(*arguments)
        except FORESEEN as error:
            outcome = error
        except Exception as error:
            logger.exception("Slow work on a stream failed")
            outcome = RuntimeError(f"the fit process met a {type(error).__name__}")
        _send(writer, (number, outcome))

    # The socket is read from the first, since its end is how this learns of the worker's.
    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(start())
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            while True:
                tasks.create_task(run_task(*await _receive(reader)))
        os._exit(0)  # Not even a running fit is waited for: it has no one to answer to.


def _lower_priority(workers: int) -> None:
    """Where cores are short, inline writes come first. Threads started later inherit this."""
    with suppress(OSError):
        os.nice(_NICENESS)
        # A lower priority alone still lets a fit finish its time slice before a request runs.
        if hasattr(os, "sched_setaffinity") and len(cores := os.sched_getaffinity(0)) > workers:
            os.sched_setaffinity(0, cores - {min(cores)})


if __name__ == "__main__":
    # A supervisor may signal every process of the service. The worker drains, and needs this one.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    with suppress(asyncio.IncompleteReadError):
        asyncio.run(_serve())
