"""What N-1 security adds to a run's CPU time, and a check of its flows with each line really removed.

Usage: python benchmarks/n_minus_1.py CASE [HOURS]

`workloads.py` writes the plain RTS-GMLC case. It exits with 1 if the check finds an overload.
"""

import sys
import tempfile
import time

import numpy as np

import tieline
from tieline.grid.dc import DcGrid


def timed(case, mechanism, hours, *, n_minus_1):
    """CPU seconds, the flows as hours by branches, and the share of hours that were congested."""
    experiment = {"case": case, "hours": hours, "n_minus_1": n_minus_1, "report": False}
    with tempfile.TemporaryDirectory() as folder:
        started = time.process_time()
        results = tieline.run(experiment | {"rules": {"rule": {"mechanism": mechanism}}}, out=folder, workers=1)
        seconds = time.process_time() - started
        flow_mw = results.flows.pivot(index="hour", columns="branch", values="flow_mw")
        return seconds, flow_mw[list(case.branches.index)].to_numpy(), results.hours["congested"].mean()


def worst_overload_mw(network, flow_mw):
    terminal_mw = np.pad(flow_mw @ network.incidence, ((0, 0), (0, network.branch_count)))
    rests = (network.without([line]) for line in range(network.branch_count))
    whole = (rest for rest in rests if rest.island_count == network.island_count)
    return max((np.abs(DcGrid(rest).flows(terminal_mw)) - network.emergency_limit_mw).max() for rest in whole)


def main(folder, hours=None):
    case, hours, secure = tieline.read_case(folder), hours and int(hours), True
    timed(case, "lmp", 24, n_minus_1=True)  # imports are no part of either time
    for mechanism in ("lmp", "redispatch"):
        (plain, _, before), (seconds, flow_mw, after) = (
            timed(case, mechanism, hours, n_minus_1=on) for on in (False, True)
        )
        overload_mw = worst_overload_mw(case.network(), flow_mw)
        secure &= overload_mw < 1e-4
        print(f"{mechanism}: {seconds:.1f} s with N-1, {plain:.1f} s without: ratio {seconds / plain:.2f}")
        print(f"  congested hours {after:.0%} against {before:.0%}; worst overload, any line out: {overload_mw:.1e} MW")
    return 0 if secure else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) > 1 else __doc__)
