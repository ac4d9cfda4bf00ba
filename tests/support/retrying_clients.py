"""Clients that send known series and retry until each observation is acknowledged, and a poller."""

import random
import threading
import time
from collections import Counter
from functools import cache
from zlib import crc32

import httpx

from tests.support.streams import shifting_counts

LONGEST = 9000  # Observations in a stream. The test ends long before.
PAUSE = 0.02


@cache
def series(stream):
    return shifting_counts((5, 25) * (LONGEST // 200), seed=crc32(stream.encode()))


class Caller:
    """Repeats `step` until told to stop. Only a broken connection, 429 and 503 are retried."""

    def __init__(self, url, seed):
        self._http = httpx.Client(base_url=url, timeout=300, trust_env=False)
        self._random = random.Random(seed)
        self._sent_at = None
        self.stopping, self.abandoned = threading.Event(), threading.Event()
        self.met = Counter()
        self.steps = 0

    def run(self):
        with self._http:
            while not self.stopping.wait(PAUSE):
                self.step()
                self.steps += 1
            self.finish()

    def finish(self):
        pass

    def waiting_for(self):
        """The seconds for which its request has been in flight."""
        sent_at = self._sent_at
        return 0 if sent_at is None else time.monotonic() - sent_at

    def call(self, method, path, **request):
        while True:
            # A new connection now and then lets each worker have its turn at every stream.
            headers = {"connection": "close"} if self._random.random() < 0.1 else {}
            self._sent_at = time.monotonic()
            try:
                response = self._http.request(method, path, headers=headers, **request)
            except (httpx.NetworkError, httpx.RemoteProtocolError):
                self.met["broken"] += 1
            else:
                if response.is_success:
                    return response.json()
                assert response.status_code in (429, 503), response.text
                assert int(response.headers["retry-after"]) >= 1
                self.met[response.status_code] += 1
            finally:
                self._sent_at = None
            self.pause()

    def pause(self):
        assert not self.abandoned.wait(5 * PAUSE), "the test has failed elsewhere"


class Writer(Caller):
    """`acknowledged` counts each stream's observations, and `answers` keeps their steps."""

    def __init__(self, url, seed, *streams):
        super().__init__(url, seed)
        self.acknowledged = dict.fromkeys(streams, 0)
        self.answers = {stream: {} for stream in streams}
        self.alarms = []

    def step(self):
        sizes = {stream: self.size() for stream in self.acknowledged}
        parts = {
            stream: [
                {"value": series(stream)[index], "index": index}
                for index in range(start, start + sizes[stream])
            ]
            for stream, start in self.acknowledged.items()
        }
        self.send(parts)
        if self._random.random() < 0.05:  # As if the answer had been lost on its way.
            assert self.send(parts), "a repeat should be known for one"
        for stream, size in sizes.items():
            self.acknowledged[stream] += size

    def size(self):
        return 1

    def note(self, stream, step):
        """Keep a step, which must be the same however often it is given. True for a duplicate."""
        duplicate = step.pop("duplicate")
        assert self.answers[stream].setdefault(step["index"], step) == step
        if step["alarm"]:
            self.alarms.append(step["alarm"])
        return duplicate


class Single(Writer):
    def send(self, parts):
        ((stream, (observation,)),) = parts.items()
        step = self.call("POST", f"/v1/streams/{stream}/observations", json=observation)
        assert step["index"] == observation["index"]
        return self.note(stream, step)


class Batches(Writer):
    def size(self):
        return self._random.choice([1, 2, 3, 3, 5, 20])

    def send(self, parts):
        ((stream, batch),) = parts.items()
        path = f"/v1/streams/{stream}/observations/batch"
        receipt = self.call("POST", path, json={"observations": batch})
        assert receipt["accepted"] == len(batch)
        self.alarms += receipt["alarms"]
        return receipt["duplicate"]


class Many(Writer):
    def size(self):
        return self._random.randint(1, 3)

    def send(self, parts):
        left = [{"stream": stream, **item} for stream, part in parts.items() for item in part]
        duplicates = []
        while left:
            results = self.call("POST", "/v1/observations", json={"observations": left})["results"]
            sent, left = left, []
            for item, result in zip(sent, results, strict=True):
                assert result["stream"] == item["stream"]
                if result["status"] == 200:
                    assert result["step"]["index"] == item["index"]
                    duplicates.append(self.note(item["stream"], result["step"]))
                    continue
                # What follows a stream's failed observation is out of order.
                behind = any(failed["stream"] == item["stream"] for failed in left)
                assert result["status"] in (429, 503) or (behind and result["status"] == 409), (
                    result
                )
                self.met[result["status"]] += 1
                left.append(item)
            if left:
                self.pause()
        return all(duplicates)


class Poller(Caller):
    """Follows `/v1/alarms` with a cursor, in pages small enough to end inside a burst."""

    def __init__(self, url):
        super().__init__(url, seed=0)
        self.seen, self._after = [], {}

    def step(self):
        page = self.call("GET", "/v1/alarms", params={"limit": 3, **self._after})
        self.seen += [alarm["id"] for alarm in page["items"]]
        self._after = {"after": page["next"]}
        return page["items"]

    def finish(self):
        while self.step():
            pass
