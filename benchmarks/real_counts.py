"""The known fit of campy, and the known changes of coal and ehec."""

import numpy as np

from benchmarks.harness import print_header, print_row, reference_data
from shiftwatch import Monitor, fit


def counts(name):
    return np.loadtxt(reference_data() / f"{name}.csv", delimiter=",", skiprows=1, usecols=1)


if __name__ == "__main__":
    model = {"kind": "ingarch", "past_mean": [], "presample": "drop"}
    print("campy:", fit(counts("campy"), model).params)
    print_header("Series", "train_size", "First alarm", "Dated at", "95% interval", "Summary")
    for name, size in (("coal", 35), ("ehec", 400)):
        alarm = Monitor({"train_size": size}).extend(counts(name))[0]
        print_row(name, size, alarm.index, alarm.change_index, alarm.change_interval, alarm.summary)
