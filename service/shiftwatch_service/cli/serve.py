"""`shiftwatch serve`: runs the API on uvicorn, over the embedded Valkey or an outside Redis."""

import logging.config
import multiprocessing
import os
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

import uvicorn
from pydantic import ValidationError

from shiftwatch_service.cli.messages import CommandError, notice
from shiftwatch_service.settings import Settings
from shiftwatch_service.store.embedded import EmbeddedStoreError, embedded_valkey

if TYPE_CHECKING:
    from fastapi import FastAPI

DRAIN_SECONDS = 20


def load_settings(**flags: Any) -> Settings:
    """The settings of the environment, overridden by those flags that are not `None`."""
    try:
        return Settings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        faults = (f"SHIFTWATCH_{str(e['loc'][0]).upper()}: {e['msg']}" for e in error.errors())
        raise CommandError("; ".join(faults)) from error


def run_server(settings: Settings) -> None:
    with until_stopped(), prepared(settings) as ready:
        if ready.redis_url == settings.redis_url:
            notice(f"serving on {base_url(ready)}")
        else:
            notice(f"serving on {base_url(ready)}, with data in {ready.data_dir}")
        listen(ready)


@contextmanager
def until_stopped() -> Iterator[None]:
    """Make Ctrl-C, SIGTERM and a closed terminal unwind the block, and so stop what it started."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, lambda *_: signal.raise_signal(signal.SIGTERM))
    with suppress(KeyboardInterrupt):
        yield


@contextmanager
def prepared(settings: Settings) -> Iterator[Settings]:
    """Start the store if need be, and yield the settings with its URL and a port that is free."""
    logging.config.dictConfig(_log_config())
    with ExitStack() as stack:
        try:
            url = settings.redis_url or stack.enter_context(embedded_valkey(settings.data_dir))
        except EmbeddedStoreError as error:
            raise CommandError(str(error)) from error
        _check_redis_url(url)
        yield settings.model_copy(update={"redis_url": url, "port": _free_port(settings)})


def listen(settings: Settings) -> None:
    """Answer requests until a signal comes."""
    # The environment is the one channel that reaches worker processes, and it hides passwords.
    for name in ("host", "port", "data_dir", "redis_url", "workers"):
        os.environ[f"SHIFTWATCH_{name.upper()}"] = str(getattr(settings, name))
    uvicorn.run(
        f"{__name__}:{worker_app.__name__}",
        factory=True,
        host=settings.host,
        port=settings.port,
        workers=settings.workers,
        log_config=_log_config(),
        access_log=False,
        timeout_graceful_shutdown=DRAIN_SECONDS,
    )


def worker_app() -> "FastAPI":
    """The app of one worker. A worker ends with its parent, so that none is left on the port."""
    from shiftwatch_service.api.app import create_app

    if parent := multiprocessing.parent_process():

        def follow_parent() -> None:
            parent.join()
            signal.raise_signal(signal.SIGTERM)

        threading.Thread(target=follow_parent, daemon=True).start()
    return create_app()


def base_url(settings: Settings) -> str:
    """Where a client on this machine finds the server."""
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(settings.host, settings.host)
    return f"http://[{host}]:{settings.port}" if ":" in host else f"http://{host}:{settings.port}"


def _check_redis_url(url: str) -> None:
    with suppress(ValueError):
        parts = urlsplit(url)
        if parts.scheme in ("redis", "rediss", "unix") and parts.port != 0:
            return
    # The URL is not repeated, because it may hold a password.
    raise CommandError("the Redis URL should be like redis://host:6379, rediss://... or unix://...")


def _free_port(settings: Settings) -> int:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        with socket.socket(family) as probe:
            if os.name == "posix":
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind((settings.host, settings.port))
            return int(probe.getsockname()[1])
    except OSError as error:
        raise CommandError(
            f"cannot listen on {settings.host}, port {settings.port}: {error.strerror}; "
            "choose another --port or --host"
        ) from error


def _log_config() -> dict[str, Any]:
    return {
        "version": 1,
        "disable_existing_loggers": False,
        "formatters": {"plain": {"format": "%(asctime)s %(levelname)s %(message)s"}},
        "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "plain"}},
        "root": {"handlers": ["stderr"], "level": "WARNING"},
        "loggers": {"shiftwatch_service": {"level": "INFO"}},
    }
