"""A day of SciGRID Germany with pumped hydro, against PyPSA: python benchmarks/storage.py scigrid-de.nc

The lines are set as in PyPSA's redispatch example. Times are CPU seconds, without imports and reading the network.
"""

import logging
import sys
import tempfile
import time
import warnings

import pypsa

import tieline


def network(path):
    net = pypsa.Network(path)
    net.lines["s_max_pu"] = 0.7
    net.lines.loc[["316", "527", "602"], "s_nom"] = 1715
    return net


def with_pypsa(net):
    started = time.process_time()
    net.optimize(solver_options={"threads": 1, "output_flag": False}, io_api="direct")
    return net.objective, time.process_time() - started


def with_tieline(case, mechanism, *, ideal):
    experiment = {"case": case, "ideal": ideal, "report": False, "rules": {"rule": {"mechanism": mechanism}}}
    with tempfile.TemporaryDirectory() as folder:
        started = time.process_time()
        results = tieline.run(experiment, folder, workers=1)
        return results.hours.sum(numeric_only=True), time.process_time() - started


def main(path):
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore", FutureWarning)
    case, bare = tieline.read_case(network(path)), network(path)
    bare.remove("StorageUnit", bare.storage_units.index)
    tieline.clear("ames5")  # imports the engine
    without, _ = with_pypsa(bare)
    best, seconds = with_pypsa(network(path))
    print(f"PyPSA: {best:,.0f}, and {without:,.0f} without storage; {seconds:.1f} s")
    for mechanism in ("lmp", "redispatch"):
        total, own_seconds = with_tieline(case, mechanism, ideal=False)
        share = (without - total.social_cost) / (without - best)
        print(
            f"{mechanism}: {total.social_cost:,.0f}, {share:.1%} of the saving; {own_seconds / seconds:.2f} of the time"
        )
    total, own_seconds = with_tieline(case, "lmp", ideal=True)
    print(f"hindsight: {total.hindsight_cost:,.0f}; lmp with both benchmarks, {own_seconds / seconds:.2f} of the time")


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]) if len(sys.argv) == 2 else __doc__)
