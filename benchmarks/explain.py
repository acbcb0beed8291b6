"""How long `tieline explain` takes in the experiment `year`: python benchmarks/explain.py [ITS_RESULTS]"""

import json
import subprocess
import sys
import tempfile
import time

import tieline


def main(results):
    # An hour is replayed from the start of its block, so the slowest ones end a block.
    point = results.manifest["points"][0]
    for rule in results.rules:
        congested = results.table("hours", ["hour", "congested"], rule=rule, replication=0)
        block = congested.groupby(congested["hour"] // point["block_hours"])["congested"].sum().idxmax()
        hour = min((block + 1) * point["block_hours"], point["hours"]) - 1
        command = [sys.executable, "-m", "tieline", "explain", results.path, "--hour", str(hour), "--rule", rule]
        started = time.perf_counter()
        told = json.loads(subprocess.run([*command, "--json"], check=True, capture_output=True).stdout)
        assert not told["differs"]
        print(f"{rule:<14}hour {hour}, the last of the most congested block: {time.perf_counter() - started:.1f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(tieline.load(sys.argv[1]) if sys.argv[1:] else tieline.run("year", folder, set={"report": False}))
