"""A script that saves a monitor for each case in FOLDER/cases.json, and prints how each goes on.

It runs under every release.
"""

import json
import sys
from pathlib import Path

from pydantic_core import to_jsonable_python

from shiftwatch import Monitor


def feed(monitor, rows):
    steps = [monitor.update(row["value"], row.get("time"), row.get("covariates")) for row in rows]
    return to_jsonable_python(steps)


def describe(monitor):
    return to_jsonable_python(monitor.status()) | {"config": to_jsonable_python(monitor.config)}


def save(case, path):
    monitor = Monitor(case["config"])
    feed(monitor, case["past"])
    path.write_bytes(monitor.to_bytes())
    return {"status": describe(monitor), "future": feed(monitor, case["quiet"] + case["jump"])}


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    cases = json.loads((folder / "cases.json").read_text())
    print(json.dumps({name: save(case, folder / f"{name}.bin") for name, case in cases.items()}))
