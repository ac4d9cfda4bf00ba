"""False alarms and power of every model with `scan` and `cusum`, under the bootstrap."""

from functools import partial

from benchmarks.harness import arguments, percent, print_header, print_row, replicate
from benchmarks.model_cases import CASES, cut
from shiftwatch import Monitor
from shiftwatch.warmup import warm_up

TRAIN, HORIZON, CHANGE = 300, 300, 350
DETECTORS = ("scan", "cusum")


def one_run(name, heavy, run):
    """For each detector: whether it alarms without the change, and after it."""
    case, outcomes = CASES[name], []
    quiet, covariates = case.draw([heavy, run], TRAIN + HORIZON, heavy=heavy)
    changed, _ = case.draw([heavy, run], TRAIN + HORIZON, CHANGE, heavy)
    cycle = {
        "train_size": TRAIN,
        "horizon": HORIZON,
        "after_alarm": "stop",
        "after_horizon": "stop",
        "vet_baseline": False,
    }
    for detector in DETECTORS:
        monitor = Monitor(case.config | cycle | {"detector": {"kind": detector}})
        monitor.extend(quiet[:TRAIN], None, cut(covariates, 0, TRAIN))
        twin = Monitor.from_bytes(monitor.to_bytes())
        false = monitor.extend(quiet[TRAIN:], None, cut(covariates, TRAIN))
        true = twin.extend(changed[TRAIN:], None, cut(covariates, TRAIN))
        early = bool(true) and true[0].index < CHANGE
        outcomes += [bool(false), None if early else bool(true)]
    return outcomes


if __name__ == "__main__":
    parser = arguments(__doc__, runs=600)
    parser.add_argument("--case", choices=CASES, action="append", help="default: all")
    options = parser.parse_args()
    warm_up()
    print_header(
        "Model", "Change", *(f"`{d}` {what}" for d in DETECTORS for what in ("false", "found"))
    )
    for name in options.case or CASES:
        case = CASES[name]
        change = ", ".join(f"`{k}` {case.params[k]:g} to {v:g}" for k, v in case.change.items())
        for heavy in (False, True)[: 1 + case.continuous]:
            runs = replicate(partial(one_run, name, heavy), options.runs, options.jobs, name)
            shares = [
                percent(x for x in column if x is not None) for column in zip(*runs, strict=True)
            ]
            print_row(name + ", t(5) errors" * heavy, change, *shares)
