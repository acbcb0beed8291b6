"""A case with interfaces and hourly limits, beside the floor: python benchmarks/interfaces.py CASE"""

import sys

from speed import beside_floor, experiment, in_turn

if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    work = experiment(sys.argv[1])
    beside_floor("The whole case", in_turn(floor=("floor", work), lmp=("run", work)), ("lmp",))
