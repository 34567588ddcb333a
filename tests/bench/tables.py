"""Reading a failure log of 100,000 units. The peer is pandas, which only parses the same file."""

import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from spn.inference.data import read_readings
from tests.bench.timing import least_cpu
from tests.inference.models import stages

UNITS = 100_000


def main():
    net, generator = stages([1], "S1"), np.random.default_rng(1)
    net.run = replace(net.run, unit="h")
    ages = pd.DataFrame({"unit": [f"P-{i}" for i in range(UNITS)], "time": 1000 * generator.weibull(2, UNITS)})
    ages["y"] = generator.integers(0, 2, UNITS)
    new = pd.Timestamp("2015-01-01") + pd.to_timedelta(generator.integers(0, 3000, UNITS), unit="D")
    dates = ages.assign(new=new, time=new + pd.to_timedelta(ages.time, unit="h"))
    american = "%m/%d/%Y %I:%M %p"
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, name) for name in ("ages.csv", "dates.csv", "ages.xlsx")]
        ages.to_csv(files[0], index=False)
        dates.to_csv(files[1], index=False, date_format=american)
        ages.to_excel(files[2], index=False)
        peers = pd.read_csv, partial(pd.read_csv, parse_dates=["new", "time"], date_format=american), pd.read_excel
        for path, peer, start, repeats in zip(files, peers, (None, "new", None), (3, 3, 1), strict=True):
            own = least_cpu(partial(read_readings, net, path, exact_times=["y"], start=start), repeats)
            print(f"{path.name:12}{own:6.2f} s  {own / least_cpu(partial(peer, path), repeats):.1f} x pandas")


if __name__ == "__main__":
    main()
