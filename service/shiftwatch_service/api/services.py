"""Builds the parts that a worker runs on, and takes them down again."""

import asyncio
import logging
import threading
from collections.abc import AsyncIterator
from concurrent.futures import Future
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Request

from shiftwatch.warmup import warm_up
from shiftwatch_service.api.analyses.pool import Analyses
from shiftwatch_service.delivery.assembly import Deliverer, delivering
from shiftwatch_service.settings import Settings
from shiftwatch_service.store.database import Database
from shiftwatch_service.store.errors import UnavailableError
from shiftwatch_service.store.feed import Feed
from shiftwatch_service.store.monitors import Monitors
from shiftwatch_service.store.replicas import Replicas
from shiftwatch_service.store.streams import StreamStore

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Services:
    """What the routes call."""

    database: Database
    streams: StreamStore
    monitors: Monitors
    feed: Feed
    delivery: Deliverer
    analyses: Analyses
    kernels_loaded: asyncio.Future[bool]

    async def require_kernels(self) -> None:
        """Wait for the warm-up: a kernel compiled on the event loop would stall every request."""
        if not await asyncio.shield(self.kernels_loaded):
            raise UnavailableError("the numerical kernels failed to load, as the server's log says")

    async def require_ready(self) -> None:
        if not self.kernels_loaded.done():
            raise UnavailableError("the numerical kernels are still being compiled or loaded")
        await self.require_kernels()
        await self.database.check()


@asynccontextmanager
async def running(settings: Settings) -> AsyncIterator[Services]:
    if not settings.redis_url:
        raise ValueError("no Redis is named; set SHIFTWATCH_REDIS_URL, or run `shiftwatch serve`")
    async with AsyncExitStack() as stack:
        database = Database(settings.redis_url)
        stack.push_async_callback(database.close)
        try:
            await database.check()
        except UnavailableError as error:
            logger.warning("%s; requests get 503 until that changes", error)

        streams = StreamStore(database, settings)
        delivery = await stack.enter_async_context(delivering(database, settings))
        replicas = Replicas(streams, settings.cached_streams)
        stack.callback(replicas.close)
        monitors = Monitors(streams, replicas, on_alarm=delivery.dispatcher.wake)
        feed, analyses = Feed(database), Analyses(streams, settings)
        stack.callback(analyses.close)
        yield Services(database, streams, monitors, feed, delivery, analyses, _warm_up())


def _warm_up() -> asyncio.Future[bool]:
    loaded: Future[bool] = Future()

    def announce() -> None:
        logger.warning("Compiling the numerical kernels. This happens once; they are then cached.")

    def work() -> None:
        try:
            warm_up(announce)
        except Exception:
            logger.exception("The numerical kernels failed to load")
            loaded.set_result(False)
        else:
            logger.info("The numerical kernels are ready")
            loaded.set_result(True)

    # A daemon, so that a server told to stop does not finish compiling first.
    threading.Thread(target=work, name="shiftwatch-warm-up", daemon=True).start()
    return asyncio.wrap_future(loaded)


async def _services(request: Request) -> Services:
    services: Services = request.app.state.services
    return services


async def _monitors(request: Request) -> Monitors:
    services = await _services(request)
    await services.require_kernels()
    return services.monitors


UsingServices = Annotated[Services, Depends(_services)]
UsingMonitors = Annotated[Monitors, Depends(_monitors)]
