"""Loads numerical kernels in the background: one compiled on the event loop would stall it."""

import asyncio
import logging
import threading
from collections.abc import Callable
from concurrent.futures import Future

from shiftwatch_service.errors import UnavailableError

logger = logging.getLogger(__name__)

LOADING = "the numerical kernels are still being compiled or loaded"
_FAILED = "the numerical kernels failed to load, as the server's log says"


def announce() -> None:
    logger.warning("Compiling the numerical kernels. This happens once; they are then cached.")


class Kernels:
    def __init__(self, warm_up: Callable[[Callable[[], None]], None]) -> None:
        self.ready = False
        ended: Future[None] = Future()

        def work() -> None:
            try:
                warm_up(announce)
                self.ready = True
            except Exception:
                logger.exception("The numerical kernels failed to load")
            ended.set_result(None)

        # A daemon, so that a server told to stop does not finish compiling first.
        threading.Thread(target=work, name="shiftwatch-warm-up", daemon=True).start()
        self._ended = asyncio.wrap_future(ended)

    async def wait(self) -> None:
        if not self.ready:
            await asyncio.shield(self._ended)
            self.require_ready()

    def require_ready(self) -> None:
        if not self.ready:
            raise UnavailableError(_FAILED if self._ended.done() else LOADING)
