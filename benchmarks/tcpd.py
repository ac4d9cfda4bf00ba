"""Scores `analyze` with an empty config, and ruptures, on the Turing Change Point Dataset.

The series, their annotations and both metrics are those of van den Burg & Williams (2020), "An
evaluation of change point detection algorithms". Run: python -m benchmarks.tcpd
"""

import json
from itertools import pairwise

import numpy as np

from benchmarks.harness import print_header, print_row, reference_data
from shiftwatch import analyze

MARGIN = 5


def matched(truth, found):
    """How many true changes have a found one within the margin; each found one counts once."""
    left, hits = set(found), 0
    for change in sorted(truth):
        near = sorted((abs(change - other), other) for other in left)
        if near and near[0][0] <= MARGIN:
            left.remove(near[0][1])
            hits += 1
    return hits


def f1(annotations, found):
    """Precision against all annotators together, and recall averaged over them; 0 is a change."""
    truths, found = [{0, *marks} for marks in annotations], {0, *found}
    precision = matched(set().union(*truths), found) / len(found)
    recall = np.mean([matched(truth, found) / len(truth) for truth in truths])
    return 2 * precision * recall / (precision + recall)


def cover(annotations, found, count):
    """Each true segment's best Jaccard overlap, weighted by its length; the annotators' mean."""

    def segments(changes):
        return list(pairwise(sorted({0, *changes, count})))

    def overlap(a, b, c, d):
        return max(min(b, d) - max(a, c), 0) / (max(b, d) - min(a, c))

    return np.mean(
        [
            sum(
                (b - a) * max(overlap(a, b, *own) for own in segments(found))
                for a, b in segments(marks)
            )
            / count
            for marks in annotations
        ]
    )


def load(folder):
    """Each series' name, its values with NaN for missing ones, and each annotator's changes."""
    annotations = json.loads((folder / "annotations.json").read_text())
    for path in sorted(folder.glob("*.json")):
        if path.stem in annotations:
            columns = [column["raw"] for column in json.loads(path.read_text())["series"]]
            yield path.stem, np.array(columns, dtype=float).T, list(annotations[path.stem].values())


def by_shiftwatch(values):
    return [change.change_index for change in analyze(values).changes]


def by_ruptures(search, cost):
    """ruptures has no default penalty; this is Schwarz's, on the standardised series."""

    def find(values):
        import ruptures

        rows = np.flatnonzero(~np.isnan(values).any(axis=1))
        scaled = (values[rows] - values[rows].mean(axis=0)) / values[rows].std(axis=0)
        penalty = (1 + values.shape[1]) * np.log(len(rows))
        ends = getattr(ruptures, search)(model=cost).fit(scaled).predict(pen=penalty)
        return rows[ends[:-1]].tolist()

    return find


METHODS = {
    "shiftwatch": by_shiftwatch,
    "ruptures PELT": by_ruptures("Pelt", "l2"),
    "ruptures binary segmentation": by_ruptures("Binseg", "l2"),
    "no change": lambda values: [],
}


def score(method, values, annotations):
    found = method(values)
    return f1(annotations, found), cover(annotations, found, len(values))


def main():
    cases = list(load(reference_data() / "tcpd"))
    print_header("Series (F1, cover)", *METHODS)
    table = []
    for name, values, annotations in cases:
        table.append([score(method, values, annotations) for method in METHODS.values()])
        print_row(name, *(f"{a:.3f}, {b:.3f}" for a, b in table[-1]))
    print_row("mean", *(f"{a:.3f}, {b:.3f}" for a, b in np.mean(table, axis=0)))


if __name__ == "__main__":
    main()
