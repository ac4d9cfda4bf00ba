"""One worker's rates and latencies: single requests, batches, and both beside calibrations."""

import argparse
import asyncio
import itertools
from statistics import median

import uvloop

from benchmarks.harness import print_header, print_row
from benchmarks.service import rig
from benchmarks.service.load import drive, request

STREAMS, CONNECTIONS, BATCH = 200, 32, 1000


async def rates(service, peers, streams, seconds, rounds):
    """The routes take turns, so that a slow spell of the machine falls on all of them."""
    found = {name: [] for name in ("echo", "script", "single", "batch")}
    for turn in range(rounds):
        for name, server, prefix in (
            ("echo", peers, "/echo"),
            ("script", peers, "/script"),
            ("single", service, "/v1/streams"),
        ):
            sources = rig.connections(streams, CONNECTIONS, turn, prefix)
            await drive(server.port, sources, 0.5)
            found[name].append((await drive(server.port, sources, seconds)).rate)
        sources = [batches(streams[n::4], [turn, n]) for n in range(4)]
        found["batch"].append(BATCH * (await drive(service.port, sources, seconds)).rate)

    def ratio(name, peer):
        ratios = [ours / theirs for ours, theirs in zip(found[name], found[peer], strict=True)]
        return f"{median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"

    print_header("Route", "Observations a second", "Ratio")
    print_row("FastAPI, echo", f"{median(found['echo']):,.0f}", "")
    print_row("FastAPI, one script call", f"{median(found['script']):,.0f}", "")
    against = f"{ratio('single', 'script')} of the script; {ratio('single', 'echo')} of the echo"
    print_row("One observation a request", f"{median(found['single']):,.0f}", against)
    against = f"{ratio('batch', 'single')} times single requests"
    print_row(f"Batches of {BATCH:,}", f"{median(found['batch']):,.0f}", against)


def batches(streams, seed):
    """Made beforehand: to encode one takes about as long as to serve it."""
    turns = zip(range(500), itertools.cycle(streams))
    return iter([rig.batch(stream, rig.counts(BATCH, [*seed, n])) for n, stream in turns])


def newcomers(numbers):
    """New streams, each with a batch that completes its baseline."""
    for number in numbers:
        yield request(f"/v1/streams/new-{number}", b"{}", "PUT")
        yield rig.batch(f"new-{number}", rig.counts(200, [1, number]))


async def latencies(service, streams, seconds, rounds):
    print_header(
        "Connections", "Quiet p99", "Beside calibrations", "Ratio", "Calibrations a second"
    )
    numbers = itertools.count()
    for count in (1, CONNECTIONS):
        sources = rig.connections(streams, count, 100 + count)
        await drive(service.port, sources, 1.0)
        quiet, busy, fits = [], [], []
        for _ in range(rounds):
            quiet.append((await drive(service.port, sources, seconds)).p99)
            run, others = await asyncio.gather(
                drive(service.port, sources, seconds),
                drive(service.port, [newcomers(numbers) for _ in range(4)], seconds),
            )
            busy.append(run.p99)
            fits.append(others.rate / 2)
        ratios = [slow / calm for slow, calm in zip(busy, quiet, strict=True)]
        print_row(
            count,
            f"{1e3 * median(quiet):.1f} ms",
            f"{1e3 * median(busy):.1f} ms",
            f"{median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})",
            f"{median(fits):.0f}",
        )


async def main(arguments):
    with rig.store() as url, rig.service(url) as service, rig.peers(url) as peers:
        streams = await rig.mature_streams(url, service, STREAMS)
        if arguments.table != "latency":
            await rates(service, peers, streams, arguments.seconds, arguments.rounds)
        if arguments.table != "rate":
            await latencies(service, streams, arguments.seconds, arguments.rounds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=3.0, help="of each spell of load")
    parser.add_argument("--rounds", type=int, default=5, help="spells for each figure")
    parser.add_argument("--table", choices=["rate", "latency"], help="only this one")
    uvloop.run(main(parser.parse_args()))
