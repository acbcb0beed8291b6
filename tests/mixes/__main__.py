"""Check the mixes of a range of seeds. The exit code is 1 if any check fails."""

import argparse
import gc
import pprint
import sys

from tests.mixes.generator import random_mix
from tests.mixes.suite import failures


def lines_of(seed):
    try:
        yield from failures(seed)
    except Exception as error:  # one seed's error must not hide what the others would find
        yield f"{type(error).__name__}: {' '.join(str(error).split())}"


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.mixes", description=__doc__)
    parser.add_argument("first_seed", type=int)
    parser.add_argument("count", type=int)
    parser.add_argument("--show", action="store_true", help="print each mix, and do not run it")
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.count)
    if arguments.show:
        for seed in seeds:
            pprint.pp(random_mix(seed), width=120, compact=True)
        return 0
    # Searching for cycles after every few hundred new objects, and among all that was imported, slows each run.
    gc.freeze()
    gc.set_threshold(100_000)
    failed = 0
    for seed in seeds:
        for line in lines_of(seed):
            print(f"seed {seed}: {line}", flush=True)
            failed += 1
    print(f"{failed} failures in {len(seeds)} mixes")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
