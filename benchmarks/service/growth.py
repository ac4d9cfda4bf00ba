"""Whether an observation costs more in an old stream, or among many; and what a stream takes."""

import argparse
import itertools
import json
from datetime import UTC, datetime
from statistics import median

import numpy as np
import redis
import uvloop

from benchmarks.harness import print_header, print_row
from benchmarks.service import rig
from benchmarks.service.load import drive, request
from shiftwatch_service.store import keys


def stream_bytes(client, stream):
    names = keys.of_stream(stream)
    parts = {"head": names.head, "snapshot": names.snapshot, "log": names.log}
    parts["alarms"] = names.alarms
    return {part: client.memory_usage(name, samples=0) or 0 for part, name in parts.items()}


async def age(url):
    """Single requests over one whole cycle, so that its renewal and its snapshot count."""
    client, ages = redis.Redis.from_url(url), (1000, 10_000, 1_000_000)
    with rig.service(url) as service:
        for held in ages:
            feed = [request(f"/v1/streams/age-{held}", b"{}", "PUT")]
            for start in range(0, held, 50_000):
                values = rig.counts(min(held - start, 50_000), [held, start])
                feed.append(rig.batch(f"age-{held}", values))
            await drive(service.port, [iter(feed)])
        sources = {held: rig.singles([f"age-{held}"], held) for held in ages}
        latencies, written = {held: [] for held in ages}, dict.fromkeys(ages, 0)
        for _, held in itertools.product(range(10), ages):
            before = client.info("persistence")["aof_current_size"]
            run = await drive(service.port, [itertools.islice(sources[held], 100)])
            written[held] += client.info("persistence")["aof_current_size"] - before
            latencies[held] += run.latencies
    print_header("From observation", "Median request", "Mean", "Bytes written for each", "Stored")
    for held in ages:
        print_row(
            f"{held:,}",
            f"{1e6 * median(latencies[held]):.0f} µs",
            f"{1e3 * sum(latencies[held]):.0f} µs",
            f"{written[held] / 1000:.0f}",
            f"{sum(stream_bytes(client, f'age-{held}').values()) / 1e3:.0f} KB",
        )


async def number(url, seconds, rounds):
    """A worker each, and in turns. They share no stream."""
    sizes = (1000, 10_000)
    with rig.service(url) as few, rig.service(url) as many:
        streams = await rig.mature_streams(url, many, sum(sizes))
        cases = {sizes[0]: (few, streams[: sizes[0]]), sizes[1]: (many, streams[sizes[0] :])}
        first, rates, costs = {}, {size: [] for size in sizes}, {size: [] for size in sizes}
        for size, (server, own) in cases.items():
            once = [itertools.islice(rig.singles(own[n::20], n), size // 20) for n in range(20)]
            first[size] = (await drive(server.port, once)).rate
        sources = {size: rig.connections(own, 32, size) for size, (_, own) in cases.items()}
        for _, (size, (server, _)) in itertools.product(range(rounds), cases.items()):
            before = server.cpu_seconds()
            run = await drive(server.port, sources[size], seconds)
            rates[size].append(run.rate)
            costs[size].append((server.cpu_seconds() - before) / len(run.latencies))
        print_header(
            "Streams", "A second", "Ratio", "CPU for each", "First touch", "Worker", "Fit process"
        )
        for size, (server, _) in cases.items():
            ratios = [own / base for own, base in zip(rates[size], rates[sizes[0]], strict=True)]
            print_row(
                f"{size:,}",
                f"{median(rates[size]):,.0f}",
                f"{median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})",
                f"{1e6 * median(costs[size]):.0f} µs",
                f"{first[size]:,.0f} a second",
                *(f"{megabytes:.0f} MB" for megabytes in server.megabytes()),
            )


async def sizes(url):
    """Every log is full. The changing streams also hold alarms."""
    client = redis.Redis.from_url(url)
    print_header("Stream", "Head", "Snapshot", "Log", "Alarms", "In all")
    with rig.service(url) as service:
        for seed, (name, kind) in enumerate(_KINDS.items()):
            path, rows = f"/v1/streams/size-{seed}", _observations(seed, *kind)
            body = json.dumps({"observations": rows}).encode()
            feed = [request(path, b"{}", "PUT"), request(f"{path}/observations/batch", body)]
            await drive(service.port, [iter(feed)])
            parts = list(stream_bytes(client, f"size-{seed}").values())
            print_row(name, *(f"{part / 1e3:.1f} KB" for part in (*parts, sum(parts))))


def _observations(seed, real, timed, changes):
    rng = np.random.default_rng(seed)
    means = np.repeat(np.resize([20.0, 60.0], changes + 1), [400] * changes + [6000])
    values = rng.normal(means, 4.0) if real else rng.poisson(means)
    rows = [{"value": value} for value in values.tolist()]
    if timed:  # A minute apart, give or take, as a client's own clock would stamp them.
        seconds = 1.7e9 + 60.0 * np.arange(len(rows)) + rng.random(len(rows))
        for row, second in zip(rows, seconds.tolist(), strict=True):
            row["time"] = datetime.fromtimestamp(second, UTC).isoformat()
    return rows


_KINDS = {
    "Counts": (False, False, 0),
    "Counts, with times": (False, True, 0),
    "Real values, with times": (True, True, 0),
    "Counts, with times, after 110 changes": (False, True, 110),
    "Real values, with times, after 110 changes": (True, True, 110),
}


async def main(arguments):
    for name, table in (
        ("size", sizes),
        ("age", age),
        ("number", lambda url: number(url, arguments.seconds, arguments.rounds)),
    ):
        if arguments.table in (None, name):
            with rig.store() as url:
                await table(url)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=3.0, help="of each spell of load")
    parser.add_argument("--rounds", type=int, default=5, help="spells for each figure")
    parser.add_argument("--table", choices=["size", "age", "number"], help="only this one")
    uvloop.run(main(parser.parse_args()))
