"""`shiftwatch export` and `shiftwatch import`: move streams between stores, through a file."""

import asyncio
import gzip
import os
import shutil
import signal
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, cast

from shiftwatch_service.cli.messages import CommandError, notice
from shiftwatch_service.cli.serve import load_settings
from shiftwatch_service.errors import FormatError, UnavailableError
from shiftwatch_service.reading.wording import counted
from shiftwatch_service.store.backup import archive
from shiftwatch_service.store.backup.archive import Copy, StreamCopy, WebhookCopy
from shiftwatch_service.store.backup.transfer import Transfer, several_at_once
from shiftwatch_service.store.redis.database import Database
from shiftwatch_service.store.redis.embedded import EmbeddedStoreError, holds_data, shared_valkey

_NAMED = 5
_OUTCOMES = {"same": "already there", "ahead": "left alone, having gone on since the export"}


def run_export(
    file: str, store: str | Path, streams: Sequence[str], *, with_webhooks: bool
) -> None:
    if isinstance(store, Path) and not holds_data(store):
        raise CommandError(
            f"there is no shiftwatch data in {store}; pass --data-dir or --redis-url"
        )
    with _created(file) as output, _opened_store(store, only_reads=True) as database:
        counts, undelivered = asyncio.run(_export(database, output, streams, with_webhooks))
    notice(f"exported {_listed(counts)}")
    if undelivered:
        notice(f"the file leaves out {counted(undelivered, 'event')} still waiting for delivery")


def run_import(
    file: str, store: str | Path, streams: Sequence[str], *, with_webhooks: bool, replace: bool
) -> None:
    chosen = set(streams)

    def wanted(copy: Copy) -> bool:
        return with_webhooks if isinstance(copy, WebhookCopy) else not chosen or copy.id in chosen

    with _seekable(file) as source:
        held = _survey(source, "standard input" if file == "-" else file, chosen)
        with _opened_store(store) as database:
            outcomes = asyncio.run(
                _import(database, lambda: filter(wanted, archive.read(source)), replace)
            )
    written = outcomes.pop("imported")
    notice("; ".join([f"imported {_listed(written)}", *_remarks(outcomes)]))
    if held["webhook"] and not with_webhooks:
        notice(f"left out {counted(held['webhook'], 'webhook')}; --webhooks imports them")


def chosen_store(redis_url: str | None, data_dir: Path | None) -> str | Path:
    """The store that a flag names, or else the one that `serve` would use."""
    if redis_url and data_dir:
        raise CommandError("pass either --redis-url or --data-dir, not both")
    if named := redis_url or data_dir:
        return named
    settings = load_settings()
    return settings.redis_url or settings.data_dir


async def _export(
    database: Database, output: IO[bytes], streams: Sequence[str], with_webhooks: bool
) -> tuple[Counter[str], int]:
    counts: Counter[str] = Counter()
    async with database:
        await database.verify()
        source, writer = Transfer(database), archive.Writer(output)

        def add(copy: Copy) -> None:
            writer.add(copy)
            counts[copy.kind] += 1

        for webhook in await source.webhooks() if with_webhooks else []:
            add(webhook)
        async for stream, found in several_at_once(source.stream, dict.fromkeys(streams)):
            if found is None:
                raise CommandError(f"there is no stream {stream!r} in this store")
            add(found)
        if not streams:
            async for copy in source.streams():
                add(copy)
        undelivered = await source.undelivered()
        writer.finish()
    return counts, undelivered


def _survey(source: IO[bytes], name: str, chosen: set[str]) -> Counter[str]:
    """Read the whole file, so that nothing is written from one that is not whole."""
    held: Counter[str] = Counter()
    lacking = set(chosen)
    try:
        for copy in archive.read(source):
            held[copy.kind] += 1
            if isinstance(copy, StreamCopy):
                lacking.discard(copy.id)
    except FormatError as error:
        raise CommandError(f"nothing was imported from {name}: {error}") from error
    if lacking:
        raise CommandError(f"nothing was imported: {name} has no stream {min(lacking)!r}")
    return held


async def _import(
    database: Database, copies: Callable[[], Iterator[Copy]], replace: bool
) -> dict[str, Counter[str]]:
    outcomes: dict[str, Counter[str]] = {name: Counter() for name in ("imported", *_OUTCOMES)}
    async with database:
        await database.check()
        target = Transfer(database)
        if not replace:
            compared = several_at_once(target.compare, copies())
            if clashes := [_name(copy) async for copy, held in compared if held == "different"]:
                raise CommandError(f"nothing was imported: {_clash(clashes)}")
        clashes = []
        try:
            async for copy, held in several_at_once(
                partial(target.write, replace=replace), copies()
            ):
                if replace or held == "absent":
                    outcomes["imported"][copy.kind] += 1
                elif held == "different":  # A client has made or changed it since the comparison.
                    clashes.append(_name(copy))
                else:
                    outcomes[held][copy.kind] += 1
        except UnavailableError as error:
            raise CommandError(
                f"{error}; each stream is imported whole or not at all, so run this again to finish"
            ) from error
    if clashes:
        raise CommandError(f"the rest was imported, but {_clash(clashes)}")
    return outcomes


def _name(copy: Copy) -> str:
    return f"{copy.kind} {copy.id!r}"


def _clash(names: list[str]) -> str:
    more = f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else ""
    return (
        f"the store already has a different {', '.join(names[:_NAMED])}{more}; "
        "pass --replace to overwrite, or choose streams with --stream"
    )


def _listed(counts: Counter[str]) -> str:
    return " and ".join(counted(number, kind) for kind, number in counts.items()) or "0 streams"


def _remarks(outcomes: dict[str, Counter[str]]) -> list[str]:
    return [f"{_listed(counts)} {_OUTCOMES[name]}" for name, counts in outcomes.items() if counts]


@contextmanager
def _opened_store(store: str | Path, *, only_reads: bool = False) -> Iterator[Database]:
    with ExitStack() as stack:
        # Unwind on SIGTERM as on Ctrl-C, so that no half-written file is left.
        previous = signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
        stack.callback(signal.signal, signal.SIGTERM, previous)
        try:
            url = store if isinstance(store, str) else stack.enter_context(shared_valkey(store))
            database = Database(url, only_reads=only_reads)
        except (EmbeddedStoreError, ValueError) as error:
            raise CommandError(str(error)) from error
        try:
            yield database
        except (UnavailableError, FormatError) as error:
            raise CommandError(str(error)) from error


@contextmanager
def _created(file: str) -> Iterator[IO[bytes]]:
    try:
        with ExitStack() as stack:
            path = Path(file)
            if file == "-":
                output: IO[bytes] = sys.stdout.buffer
                stack.callback(output.flush)
            elif path.exists() and not path.is_file():
                output = stack.enter_context(path.open("wb"))
            else:
                output = stack.enter_context(_replacing(path.resolve()))
            if path.suffix == ".gz":
                zipped = gzip.GzipFile(path.name, "wb", compresslevel=3, fileobj=output)
                output = cast(IO[bytes], stack.enter_context(zipped))
            yield output
    except OSError as error:
        name = "to standard output" if file == "-" else file
        raise CommandError(f"cannot write {name}: {error.strerror}") from error


@contextmanager
def _replacing(path: Path) -> Iterator[IO[bytes]]:
    """A private file that takes the path's place only once it is whole and on the disk."""
    descriptor, draft = tempfile.mkstemp(prefix=f".{path.name}.", dir=path.parent)
    try:
        with open(descriptor, "wb") as output:
            yield output
            output.flush()
            os.fsync(descriptor)
        os.replace(draft, path)
    finally:
        Path(draft).unlink(missing_ok=True)


@contextmanager
def _seekable(file: str) -> Iterator[IO[bytes]]:
    """The file, or a temporary copy if it is a pipe, because it is read more than once."""
    with ExitStack() as stack:
        try:
            source: IO[bytes] = (
                sys.stdin.buffer if file == "-" else stack.enter_context(open(file, "rb"))
            )
            if not source.seekable():
                pipe, source = source, stack.enter_context(tempfile.TemporaryFile())
                shutil.copyfileobj(pipe, source)
        except OSError as error:
            name = "standard input into a temporary file" if file == "-" else file
            raise CommandError(f"cannot read {name}: {error.strerror}") from error
        yield source
