"""One worker's rates on real service metrics, with the default config and every fit included."""

import argparse
import itertools
import json
from datetime import UTC, datetime
from statistics import median

import numpy as np
import redis
import uvloop

from benchmarks.harness import print_header, print_row, reference_data
from benchmarks.service import rig
from benchmarks.service.growth import stream_bytes
from benchmarks.service.load import drive, request
from benchmarks.service.speed import ratio

BATCH, SINGLES = 1000, 400


def read(path, days):
    """The observations of the first days, and those after them."""
    seconds, values = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 1), unpack=True)
    past = int(seconds.searchsorted(seconds[0] + days * 86_400))
    rows = (
        {"value": value, "time": datetime.fromtimestamp(second, UTC).isoformat()}
        for second, value in zip(seconds.tolist(), values.tolist(), strict=True)
    )
    return list(itertools.islice(rows, past)), rows


def batches(stream, rows):
    for start in range(0, len(rows), BATCH):
        body = json.dumps({"observations": rows[start : start + BATCH]}).encode()
        yield request(f"/v1/streams/{stream}/observations/batch", body)


def singles(prefix, stream, rows):
    path = f"{prefix}/{stream}/observations"
    return iter([request(path, json.dumps(row).encode()) for row in rows])


async def main(arguments):
    paths = sorted((reference_data() / "kpi").glob("*.csv.gz"))
    streams = {path.name.partition(".")[0]: read(path, arguments.days) for path in paths}
    with rig.store() as url, rig.service(url) as service, rig.peers(url) as peers:
        await drive(service.port, [(request(f"/v1/streams/{n}", b"{}", "PUT") for n in streams)])
        loads = [iter(list(batches(name, past))) for name, (past, _) in streams.items()]
        loaded = sum(len(past) for past, _ in streams.values())
        loading = loaded / (await drive(service.port, loads)).seconds
        ours, script = [], []
        for _ in range(arguments.rounds):
            rows = {n: list(itertools.islice(rest, SINGLES)) for n, (_, rest) in streams.items()}
            for rates, server, prefix in (
                (script, peers, "/script"),
                (ours, service, "/v1/streams"),
            ):
                sources = [singles(prefix, name, own) for name, own in rows.items()]
                rates.append((await drive(server.port, sources)).rate)
        client = redis.Redis.from_url(url)
        stored = median(sum(stream_bytes(client, name).values()) for name in streams)
    print_header(
        "Streams", "Batches, a second", "Singles, a second", "Against the script", "Stored"
    )
    print_row(
        f"{len(streams)} real, {loaded:,} observations",
        f"{loading:,.0f}",
        f"{median(ours):,.0f}",
        ratio(ours, script),
        f"{stored / 1e3:.0f} KB",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=14, help="of each stream, sent in batches")
    parser.add_argument("--rounds", type=int, default=3, help="of single requests, after that")
    uvloop.run(main(parser.parse_args()))
