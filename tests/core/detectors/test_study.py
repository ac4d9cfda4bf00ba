"""The study of Kengne & Ngongo measures the statistics that a monitor computes."""

import numpy as np
import pytest

from benchmarks import kengne_ngongo as study
from shiftwatch import Monitor


@pytest.mark.parametrize("name", ["C exact", "C one-step", "D exact", "D one-step"])
def test_a_batch_of_paths_gives_each_path_its_own_statistic(name):
    detector, (streams, _, _) = study.DETECTORS[name], study.draw("B", 200, 3)
    batch = study.watch(detector, streams, runs=3, size=200, horizon=10)
    config = {"model": study.MODEL.spec, "detector": detector, "horizon": 10, "threshold": 1e9}
    for values, expected in zip(streams[0], batch, strict=True):
        steps = Monitor(config).trace(values[:210])[200:]
        assert [step.statistic for step in steps] == pytest.approx(expected, rel=1e-5)


def test_a_delay_counts_from_the_first_changed_observation_and_skips_early_alarms():
    statistics = np.zeros((4, 100))
    statistics[[0, 1, 2], [49, 50, 52]] = 2.0  # step 50 is the first after the change
    alarms = study.first_alarms(statistics, 1.0)
    assert study.delay(study.Outcome(1.0, alarms, alarms), 200, spread=False) == "2.0 ± 1.0"
    assert study.share(alarms) == "3 of 4"
