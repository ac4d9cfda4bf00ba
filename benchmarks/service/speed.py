"""One worker's rates and latencies: single requests, batches, and both beside calibrations."""

import argparse
import asyncio
import itertools
from statistics import median

import uvloop

from benchmarks.harness import print_header, print_row
from benchmarks.service import rig
from benchmarks.service.load import drive, request

STREAMS, CONNECTIONS, BATCHES = 200, 32, (1000, 10_000)


async def rates(title, service, peers, streams, seconds, rounds):
    """The routes take turns, so that a slow spell of the machine falls on all of them."""
    found = {name: [] for name in ("echo", "script", "single", *BATCHES)}
    for turn in range(rounds):
        for name, server, prefix in (
            ("echo", peers, "/echo"),
            ("script", peers, "/script"),
            ("single", service, "/v1/streams"),
        ):
            sources = rig.connections(streams, CONNECTIONS, turn, prefix)
            await drive(server.port, sources, 0.5)
            found[name].append((await drive(server.port, sources, seconds)).rate)
        # As for single requests, the copies are first brought up to date.
        await drive(service.port, [itertools.islice(batches(streams, 300, [turn]), STREAMS)])
        for size in BATCHES:
            sources = [batches(streams[n::4], size, [turn, n]) for n in range(4)]
            found[size].append(size * (await drive(service.port, sources, seconds)).rate)

    print_header(title, "Observations a second", "Ratio")
    print_row("FastAPI, echo", f"{median(found['echo']):,.0f}", "")
    print_row("FastAPI, one script call", f"{median(found['script']):,.0f}", "")
    script, echo = (ratio(found["single"], found[peer]) for peer in ("script", "echo"))
    against = f"{script} of the script; {echo} of the echo"
    print_row("One observation a request", f"{median(found['single']):,.0f}", against)
    for size in BATCHES:
        against = f"{ratio(found[size], found['single'])} times single requests"
        print_row(f"Batches of {size:,}", f"{median(found[size]):,.0f}", against)


def batches(streams, size, seed):
    """Made beforehand, to keep the client's work out of the time."""
    turns = zip(range(250_000 // size), itertools.cycle(streams))
    return iter([rig.batch(stream, rig.counts(size, [*seed, size, n])) for n, stream in turns])


def newcomers(numbers):
    """New streams, each with a batch that completes its baseline."""
    for number in numbers:
        yield request(f"/v1/streams/new-{number}", b"{}", "PUT")
        yield rig.batch(f"new-{number}", rig.counts(200, [1, number]))


async def latencies(service, streams, seconds, rounds):
    """The busy loop is a control: it shows what any other work on the machine does to the p99."""
    print_header("Connections", "Quiet p99", "Beside calibrations", "Beside a busy loop")
    numbers = itertools.count()
    for count in (1, CONNECTIONS):
        sources = rig.connections(streams, count, 100 + count)
        await drive(service.port, sources, 1.0)
        quiet, fitting, spinning = [], [], []
        for _ in range(rounds):
            quiet.append((await drive(service.port, sources, seconds)).p99)
            run, _ = await asyncio.gather(
                drive(service.port, sources, seconds),
                drive(service.port, [newcomers(numbers) for _ in range(4)], seconds),
            )
            fitting.append(run.p99)
            with rig.busy_loop():
                spinning.append((await drive(service.port, sources, seconds)).p99)
        ratios = (f"{ratio(busy, quiet)} times" for busy in (fitting, spinning))
        print_row(count, f"{1e3 * median(quiet):.1f} ms", *ratios)


def ratio(ours, theirs):
    """The median over the rounds, and the range."""
    ratios = [own / other for own, other in zip(ours, theirs, strict=True)]
    return f"{median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"


async def main(arguments):
    with rig.store() as url, rig.service(url) as service, rig.peers(url) as peers:
        streams = await rig.mature_streams(url, service, STREAMS)
        if arguments.table != "latency":
            unending = await rig.mature_streams(url, service, STREAMS, b'{"horizon": null}', "open")
            for title, own in (("Refits included", streams), ("Between fits", unending)):
                await rates(title, service, peers, own, arguments.seconds, arguments.rounds)
        if arguments.table != "rate":
            await latencies(service, streams, arguments.seconds, arguments.rounds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=3.0, help="of each spell of load")
    parser.add_argument("--rounds", type=int, default=5, help="spells for each figure")
    parser.add_argument("--table", choices=["rate", "latency"], help="only this one")
    uvloop.run(main(parser.parse_args()))
