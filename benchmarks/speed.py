"""Tieline beside the floor, PyPSA and ASSUME, on the same work: python benchmarks/speed.py RTS_DATA_FOLDER [PART ...]

The folder is `RTS_Data` of the public RTS-GMLC repository. The parts are plain, late, zonal, peers, large, de,
scaling, parallel and year; by default, all. Each figure comes from a process of its own. It exits with 1 if any costs
disagree.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from workloads import pglib, plain_rts_gmlc

import tieline

HERE = Path(__file__).resolve().parent
PEERS = {"pypsa": ("pypsa==1.4.0", 1464), "assume": ("assume-framework[network]==0.6.0", 72)}
REPEATS, ROUNDS = 3, 5


def measured(what, experiment, repeats=1, **more):
    """The quickest of some runs of `measure.py`."""
    request = json.dumps({"what": what, "experiment": experiment, **more})
    return min(
        (answer(sys.executable, HERE / "measure.py", request) for _ in range(repeats)), key=lambda run: run["seconds"]
    )


def answer(*command):
    ran = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
    if ran.returncode:
        sys.exit(ran.stderr[-3000:])
    return json.loads(ran.stdout.splitlines()[-1])


def experiment(case, mechanism="lmp", **more):
    return {"case": str(case), "ideal": False, "report": False, "rules": {"rule": {"mechanism": mechanism}}, **more}


def ms(run):
    return 1000 * run["seconds"] / run["hours"]


def agree(one, other):
    if abs(one["cost"] / other["cost"] - 1) > 1e-6:
        sys.exit(f"the costs disagree: {one['cost']:,.2f} and {other['cost']:,.2f}")


def show(title, figure):
    print(f"{title:<56}{figure}", flush=True)


def in_turn(**requests):
    """The median of each, taken in turn so that a slow spell of the machine meets them all."""
    rounds = [{name: measured(*request) for name, request in requests.items()} for _ in range(ROUNDS)]
    return {name: sorted((runs[name] for runs in rounds), key=ms)[ROUNDS // 2] for name in requests}


def beside_floor(title, runs, names):
    floor = runs["floor"]
    show(f"{title}, the floor", f"{ms(floor):.3f} ms an hour, cost {floor['cost']:,.2f}")
    for name in names:
        agree(run := runs[name], floor)
        figure = f"{ms(run):.3f} ms an hour, {ms(run) / ms(floor):.2f} times the floor, {run['peak_mb']:.0f} MB"
        show(f"{title}, {name}", figure)


def plain(case, _):
    runs = in_turn(
        floor=("floor", experiment(case)),
        lmp=("run", experiment(case)),
        redispatch=("run", experiment(case, "redispatch")),
        learning=("run", experiment(case, agents={"genco": {"strategy": "q-learning"}}, regret_hours=0)),
    )
    beside_floor("Plain year", runs, ("lmp", "redispatch"))
    show("Plain year, lmp, every GENCO learning", f"{ms(runs['learning']) / ms(runs['lmp']):.2f} times truthful")


def late(_, rts_data):
    """The plain year with the wind that really came, against the same year without real time."""
    with tempfile.TemporaryDirectory() as case:
        tieline.write_case(plain_rts_gmlc(rts_data, late_wind=True), case)
        real_time = {"enabled": True, "uncertain": ["renewables"]}
        runs = in_turn(known=("run", experiment(case)), late=("run", experiment(case, real_time=real_time)))
    known, late = runs.values()
    memory = f"{late['peak_mb']:.0f} MB against {known['peak_mb']:.0f}"
    show("Plain year, lmp, with late wind", f"{ms(late) / ms(known):.2f} times as long as without, {memory}")


def zonal(case, _):
    """A flow-based pool in RTS-GMLC's three areas, with its base case, against one price."""
    buses = tieline.read_case(case).buses.index
    zones = {area: [bus for bus in buses if bus[0] == area] for area in "123"}
    rule = {"mechanism": "redispatch", "pool": "flow-based", "zones": zones}
    runs = in_turn(one=("run", experiment(case, "redispatch")), three=("run", experiment(case, rules={"rule": rule})))
    show(
        "Plain year, flow-based in three zones", f"{ms(runs['three']) / ms(runs['one']):.2f} times as long as one price"
    )


def peers(case, _):
    year = measured("run", experiment(case), REPEATS)
    for name, (requirement, hours) in PEERS.items():
        home = HERE / f".venv-{name}"
        python = home / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")
        if not python.exists():
            subprocess.run([sys.executable, "-m", "venv", home], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", requirement], check=True, capture_output=True)
        peer = answer(python, HERE / "peers" / f"run_{name}.py", Path(case).resolve(), hours) | {"hours": hours}
        ours = measured("run", experiment(case, hours=hours))
        agree(peer, ours)
        ratios = f"{ms(peer) / ms(ours):.0f} times Tieline on those hours, {ms(peer) / ms(year):.0f} times on its year"
        show(f"{requirement}, {hours} hours", f"{ms(peer):.1f} ms an hour, {ratios}")


def large(*_):
    for name in ("case2869_pegase", "case9241_pegase"):
        week = experiment(pglib(name), load_profile="rts79", hours=168)
        runs = in_turn(floor=("floor", week), recorded=("run", week), unrecorded=("run", week | {"record": []}))
        beside_floor(f"PGLib {name}, a week", runs, ("recorded", "unrecorded"))
    run = measured("run", experiment(pglib("case30000_goc"), load_profile="rts79", hours=24))
    show("PGLib case30000_goc, a day", f"{run['seconds']:.1f} s, {run['peak_mb']:.0f} MB")


def de(*_):
    def weeks(**rule):
        return "run", experiment("rts24", hours=1344, rules={"rule": rule})

    rules = {seeding: weeks(mechanism="de", seeding=seeding) for seeding in ("tolls", "linear")}
    runs = in_turn(redispatch=weeks(mechanism="redispatch"), **rules)
    for name in rules:
        show(
            f"rts24, eight weeks, de seeded by {name}",
            f"{ms(runs[name]) / ms(runs['redispatch']):.1f} times redispatch",
        )


def scaling(case, _):
    def times_ten(title, few, many, **more):
        one, ten = measured("run", few, REPEATS), measured("run", many, **more)
        longer, larger = (ten[key] / one[key] for key in ("seconds", "peak_mb"))
        figure = f"{longer:.1f} times as long, {larger:.2f} times the memory"
        show(f"Ten times the {title}", figure)

    year = experiment(case, hours=8784)
    times_ten("hours", year, year | {"hours": 87_840, "repeat_profiles": True})
    month = experiment(case, hours=720, agents={"genco": {"strategy": "q-learning"}}, regret_hours=0)
    times_ten(
        "rules", month, month | {"rules": {f"rule {k}": {"mechanism": "lmp"} for k in range(10)}}, repeats=REPEATS
    )
    times_ten("agents", month, month, repeats=REPEATS, split=10)


def parallel(case, _):
    work = experiment(case, replications=12, uncertainty={"load_sd": 0.02})
    one, two = (measured("run", work, workers=workers)["wall"] for workers in (1, 2))
    show("Two workers, 12 plain years", f"{one / two:.2f} times as fast as one ({one:.0f} s)")


def year(*_):
    def timed(*arguments):
        started = time.perf_counter()
        subprocess.run([sys.executable, "-m", "tieline", *arguments], check=True, capture_output=True)
        return f"{time.perf_counter() - started:.1f} s by the clock"

    for name in ("demo", "year"):
        with tempfile.TemporaryDirectory() as folder:
            show(f"tieline run {name}, two workers", timed("run", name, "--out", folder, "--workers", "2"))
            show("  tieline report, which that includes", timed("report", folder))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (plain, late, zonal, peers, large, de, scaling, parallel, year)}
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(parts):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as plain_case:
        tieline.write_case(plain_rts_gmlc(sys.argv[1]), plain_case)
        for chosen in sys.argv[2:] or parts:
            parts[chosen](plain_case, sys.argv[1])
