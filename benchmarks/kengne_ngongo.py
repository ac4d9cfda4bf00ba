"""Reruns Tables 1 and 2 of Kengne & Ngongo (2022): levels, powers and delays of C, D and scan.

The detectors are called directly, so this is the paper's plain procedure. Each path's statistic is
computed once, and serves every threshold and both horizons.
"""

import math
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from benchmarks.harness import arguments, print_header, print_row, replicate
from benchmarks.scenarios import SCENARIOS, ingarch
from shiftwatch.calibration.limits import motion_quantile, window_quantile
from shiftwatch.detectors.base import Reference
from shiftwatch.detectors.fluctuation import Fluctuation
from shiftwatch.detectors.scan import Scan
from shiftwatch.detectors.window_wald import WindowWald
from shiftwatch.estimation.newton import ROUGH, minimise
from shiftwatch.estimation.segment import fit_segment, whole_paths
from shiftwatch.models.base import Estimate, Frame, Sample
from shiftwatch.models.ingarch import Ingarch

ALPHA = 0.05
SIZES, SPANS = (200, 500, 1000), (1.5, 2)
COLUMNS = list(product(SIZES, SPANS))
SOURCES = ("printed", "corrected", "bootstrap")
DETECTORS = {
    "C exact": WindowWald(estimator="exact"),
    "C one-step": WindowWald(),
    "D exact": Fluctuation(estimator="exact"),
    "D one-step": Fluctuation(),
    "scan": Scan(),
}
# Runs for each size, out of 500. The exact C costs about m^3, so it stops at T = 1.5 after m = 200.
FEWER_RUNS = {"C exact": (60, 18, 4), "D exact": (400, 150, 60)}
FEWEST_POOLED = 19  # maxima from which a 95% point can be read
GROUP = 100  # paths run side by side

PRINTED = {"C": {1.5: 1.679, 2: 1.803}, "D": {1.5: 1.740, 2: 2.130}}
PAPER = {  # in the order of COLUMNS
    ("level", "A", "C"): (7.8, 8.2, 6.2, 6.4, 5.2, 5.4),
    ("level", "A", "D"): (7.4, 7.6, 6.0, 6.0, 5.0, 5.2),
    ("level", "B", "C"): (8.0, 10.2, 6.8, 7.2, 5.4, 5.8),
    ("level", "B", "D"): (7.4, 8.6, 5.6, 5.4, 4.8, 4.4),
    ("level", "C", "C"): (7.6, 8.8, 6.0, 6.6, 4.2, 5.8),
    ("level", "C", "D"): (5.6, 5.2, 3.8, 5.4, 4.6, 4.2),
    ("power", "A", "C"): (78.2, 93.4, 95.8, 98.0, 99.4, 100),
    ("power", "A", "D"): (60.8, 71.0, 77.8, 83.4, 89.4, 91.6),
    ("power", "B", "C"): (84.4, 90.0, 96.6, 98.8, 100, 100),
    ("power", "B", "D"): (63.2, 61.6, 78.6, 83.0, 98.2, 90.8),
    ("power", "C", "C"): (96.8, 98.8, 100, 100, 100, 100),
    ("power", "C", "D"): (85.4, 85.0, 100, 96.6, 100, 100),
    ("delay", "A", "C"): (28.77, 39.80, 48.41, 53.48, 69.51, 78.33),
    ("delay", "A", "D"): (29.67, 49.94, 48.19, 73.55, 61.29, 90.65),
    ("delay", "B", "C"): (25.06, 25.65, 41.76, 46.73, 58.42, 62.60),
    ("delay", "B", "D"): (24.07, 34.00, 45.69, 54.78, 56.81, 76.41),
}

# With a presample of zeros, as in the paper, a count model takes nothing from its frame.
MODEL = Ingarch(presample="zero").build(Frame(np.ones(1), np.ones(1), (), np.ones(0), np.ones(0)))


class Outcome(NamedTuple):
    """One threshold's first alarms, counted from the start of the watch; 0 is no alarm."""

    threshold: float
    without_change: np.ndarray
    with_change: np.ndarray


def as_sample(values):
    values = np.ascontiguousarray(values)
    return Sample(values[..., None], np.arange(values.shape[1], dtype=float)[:, None])


def draw(scenario, size, runs):
    """Streams without the change, with it, and from each run's fit, each with its baseline fits."""
    before, after = SCENARIOS[scenario]
    null, changed, simulated, fits = [], [], [], []
    for run in range(runs):
        seed = [ord(scenario), size, run]
        null.append(ingarch(seed, 2 * size, before))
        changed.append(ingarch(seed, 2 * size, before, after, change=size + size // 4))
        whole = as_sample([null[-1]])
        fitted = fit_segment(MODEL, whole.cut(0, size))
        rng = np.random.default_rng([*seed, 1])
        path = MODEL.simulate(fitted.estimate, fitted.filtered, whole.inputs, 1, rng)
        simulated.append(path.values[0, :, 0]), fits.append(fitted.estimate.theta[0])
    fits, baselines = np.array(fits), as_sample(simulated).cut(0, size)
    refits, _ = minimise(MODEL, fits, baselines, whole_paths(runs, 0, size), ROUGH, iterations=10)
    return (np.array(null), fits), (np.array(changed), fits), (np.array(simulated), refits)


def watch(detector, streams, runs, size, horizon, stop=math.inf):
    """The statistic [runs, horizon]; a costly detector gives up a path once it passes `stop`."""
    values, fits = (array[:runs] for array in streams)
    statistics = []
    for first in range(0, runs, GROUP):
        sample, theta = as_sample(values[first : first + GROUP]), fits[first : first + GROUP]
        baseline, watched = sample.cut(0, size), sample.cut(size, size + horizon)
        estimate = Estimate(theta, MODEL.estimate_noise(theta, baseline))
        memory = MODEL.initial_state(theta)
        reference = Reference(MODEL, estimate, baseline, MODEL.filter(estimate, baseline, memory))
        state = detector.start(reference, horizon)
        filtered = MODEL.filter(estimate, watched, memory)
        statistics.append(detector.advance(state, MODEL, watched, filtered, stop))
    return np.concatenate(statistics)


def first_alarms(statistics, threshold):
    passed = statistics > threshold
    return np.where(passed.any(axis=1), passed.argmax(axis=1) + 1, 0)


def corrected(letter, span):
    if letter == "C":
        return window_quantile(3, span, ALPHA, "constant")
    return motion_quantile(3, 0.0, ALPHA) * math.sqrt((span - 1) / span)


def measure(most, cell):
    """`{(scenario, detector, threshold's name, size, span): Outcome}` for one scenario and size."""
    scenario, size = "ABC"[cell % 3], SIZES[cell // 3]
    null, changed, simulated = draw(scenario, size, most)
    outcomes = {}
    for name, detector in DETECTORS.items():
        runs = math.ceil(most * FEWER_RUNS.get(name, (500,) * 3)[cell // 3] / 500)
        spans = SPANS[:1] if name == "C exact" and size > SIZES[0] else SPANS
        horizons = {span: int((span - 1) * size) for span in spans}
        run = partial(watch, detector, runs=runs, size=size, horizon=max(horizons.values()))
        thresholds = {}
        for span in spans if name[0] in PRINTED else ():
            thresholds["printed", span] = PRINTED[name[0]][span]
            thresholds["corrected", span] = corrected(name[0], span)
        if runs >= FEWEST_POOLED:
            # The warp-speed method: one bootstrap replication for each run, pooled over the runs.
            pooled = run(simulated)
            for span, horizon in horizons.items():
                maxima = pooled[:, :horizon].max(axis=1)
                thresholds["bootstrap", span] = np.quantile(maxima, 1 - ALPHA, method="weibull")
        stop = max(thresholds.values(), default=math.inf)
        both = run(null, stop=stop), run(changed, stop=stop)
        for (source, span), level in thresholds.items():
            alarms = (first_alarms(each[:, : horizons[span]], level) for each in both)
            outcomes[scenario, name, source, size, span] = Outcome(level, *alarms)
    return outcomes


def share(alarms):
    rate = (alarms > 0).mean()
    error = math.sqrt(rate * (1 - rate) / len(alarms))
    if len(alarms) < 50:
        return f"{(alarms > 0).sum()} of {len(alarms)}"
    return f"{100 * rate:.1f} ± {100 * error:.1f}"


def delay(outcome, size, spread):
    delays = outcome.with_change[outcome.with_change > size // 4] - size // 4
    if len(delays) < 2:
        return "-"
    deviation = delays.std(ddof=1)
    text = f"{delays.mean():.1f} ± {deviation / math.sqrt(len(delays)):.1f}"
    if spread:
        points = np.quantile(delays, [0, 0.25, 0.5, 0.75, 1])
        text += f" (SD {deviation:.1f}; {', '.join(f'{point:.0f}' for point in points)})"
    return text


def print_table(outcomes, what, scenario, show):
    before, after = SCENARIOS[scenario]
    changes = what in ("power", "delay")
    print(f"\n### {what.capitalize()}, {before}" + f" to {after}" * changes)
    print_header("Detector", "Threshold", *(f"m {size}, T {span}" for size, span in COLUMNS))
    for name in DETECTORS:
        if name.endswith("exact") and (what, scenario, name[0]) in PAPER:
            figures = PAPER[what, scenario, name[0]]
            print_row(f"**{name[0]}, paper**", "printed", *(f"**{x:.1f}**" for x in figures))
        for source in ("bootstrap",) if what == "threshold" else SOURCES:
            found = [outcomes.get((scenario, name, source, *column)) for column in COLUMNS]
            if any(found):
                cells = zip(found, COLUMNS, strict=True)
                print_row(name, source, *(show(o, size) if o else "-" for o, (size, _) in cells))


def print_tables(outcomes, spread):
    print_header("Detector", *(f"Runs at m {size}" for size in SIZES))
    for name in DETECTORS:
        runs = {key[3]: len(o.with_change) for key, o in outcomes.items() if key[1] == name}
        print_row(name, *(runs.get(size, "-") for size in SIZES))
    print_header("Detector", "T", "Printed", "Corrected")
    for letter, span in product(PRINTED, SPANS):
        print_row(letter, span, f"{PRINTED[letter][span]:.3f}", f"{corrected(letter, span):.3f}")
    for what, scenarios, show in (
        ("level", "ABC", lambda outcome, _: share(outcome.without_change)),
        ("power", "ABC", lambda outcome, _: share(outcome.with_change)),
        ("delay", "AB", partial(delay, spread=spread)),
        ("threshold", "ABC", lambda outcome, _: f"{outcome.threshold:.2f}"),
    ):
        for scenario in scenarios:
            print_table(outcomes, what, scenario, show)


def main():
    parser = arguments(__doc__, runs=500)
    parser.add_argument("--spread", action="store_true", help="add the delays' SD and quartiles")
    options = parser.parse_args()
    cells = replicate(partial(measure, options.runs), 3 * len(SIZES), options.jobs, "Cells")
    print_tables({key: value for cell in cells for key, value in cell.items()}, options.spread)


if __name__ == "__main__":
    main()
