"""Time and memory to read five-minute prices with a row for each zone and time: python benchmarks/observed.py"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from tieline.cases.reading.observed import read_observed
from tieline.cases.reading.observed_columns import Places
from tieline.common.errors import InputError

ZONES = [f"ZONE{number:02}" for number in range(15)]
NYISO = '"Time Stamp","Name","PTID","LBMP ($/MWHr)","Marginal Cost Losses ($/MWHr)","Marginal Cost Congestion ($/MWHr)"'
LAYOUTS = {
    "three columns": ("time,zone,price", "%Y-%m-%d %H:%M", "{},{},{:.2f}\n"),
    "NYISO's columns": (NYISO, "%m/%d/%Y %H:%M:%S", '"{}","{}",61757,{:.2f},1.25,-3.50\n'),
}


def write(path, layout, years):
    """Each time ends its interval, on New York's clock. Returns the mean price."""
    header, spelling, row = LAYOUTS[layout]
    times = pd.date_range("2010-01-01 00:05", periods=years * 8760 * 12, freq="5min", tz="America/New_York")
    rng, total = np.random.default_rng(1), 0.0
    with path.open("w", encoding="utf-8") as stream:
        stream.write(header + "\n")
        for stamp in times.tz_localize(None).strftime(spelling):
            prices = rng.uniform(10, 90, len(ZONES)).round(2).tolist()
            stream.writelines(row.format(stamp, zone, price) for zone, price in zip(ZONES, prices, strict=True))
            total += sum(prices)
    return total / len(times) / len(ZONES)


def measure(path, mean):
    started = time.process_time()
    try:
        values = read_observed(path, {"zone": Places(ZONES, "price")}, {}, {}, None).values
    except InputError as error:
        return error.problems[0].cause
    seconds = time.process_time() - started
    assert np.isclose(values.to_numpy().mean(), mean, rtol=1e-12)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return f"{len(values):,} hours in {seconds:.1f} s and {peak_mb:,.0f} MB"


def main(path):
    for years in (1, 10):
        for layout in LAYOUTS:
            mean = write(path, layout, years)
            print(f"{years} year(s), {layout}, {path.stat().st_size / 1e6:.0f} MB: ", end="", flush=True)
            subprocess.run([sys.executable, __file__, path, repr(mean)], check=True)  # so that the peak is its own


if __name__ == "__main__":
    if sys.argv[1:]:
        print(measure(Path(sys.argv[1]), float(sys.argv[2])))
    else:
        with tempfile.TemporaryDirectory() as folder:
            main(Path(folder) / "prices.csv")
