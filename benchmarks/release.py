"""RTS-GMLC with commitment and storage beside an earlier release: python benchmarks/release.py RTS_DATA_FOLDER RELEASE.

RELEASE is the folder of that release's source. It runs a week in each season under `lmp`. Times are CPU seconds.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
WEEKS = ("2020-01-13", "2020-04-13", "2020-07-13", "2020-10-12")


def beside(release, experiment):
    """One measurement of the release, and one of this source."""
    command = [sys.executable, HERE / "measure.py", json.dumps({"what": "run", "experiment": experiment})]
    environments = (os.environ | {"PYTHONPATH": str(source)} for source in (release, HERE.parent))
    return [json.loads(subprocess.check_output(command, env=environment)) for environment in environments]


def show(title, weeks):
    before_s, now_s = (sum(week[side]["seconds"] for week in weeks) for side in (0, 1))
    before, now = (sum(week[side]["cost"] for week in weeks) for side in (0, 1))
    times = f"{now_s:.0f} s against {before_s:.0f} s, {before_s / now_s:.1f} times as fast"
    print(f"{title}: {times}, and the social cost differs by {now / before - 1:+.2%}", flush=True)


if __name__ == "__main__":
    rts_data, release = sys.argv[1:]
    settings = {"case": rts_data, "hours": 168, "ideal": False, "report": False, "commitment": {"enabled": True}}
    weeks = []
    for start in WEEKS:
        weeks.append(beside(release, settings | {"start": start, "rules": {"rule": {"mechanism": "lmp"}}}))
        show(start, weeks[-1:])
    show("All four", weeks)
