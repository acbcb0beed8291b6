"""A mix that has been run, with its tables in the form that checks read."""

import tempfile
from dataclasses import dataclass
from functools import cached_property, wraps

import numpy as np

import tieline
from tests.mixes.assets import units_of
from tests.mixes.draws import draws_of, initial_levels
from tests.mixes.grid import Grid


@dataclass(frozen=True)
class Hour:
    """What one rule stored for one solved hour."""

    row: tuple  # of the table `hours`, with its columns as attributes
    grid: Grid
    output_mw: dict  # by asset, as are the next four
    scheduled_mw: dict
    committed: dict
    stored_mwh: dict
    spilled_inflow_mwh: dict
    price: dict  # by bus
    flows_mw: np.ndarray
    cash: np.ndarray
    before: "Hour | None"  # None in the first hour, and after one that failed

    @property
    def injections_mw(self):
        return np.array([self.output_mw[name] for name in self.grid.assets])


class Trial:
    def __init__(self, mix, folder):
        self.mix, self._folder, self.units = mix, folder, units_of(mix)
        self.experiment = mix.experiment()
        self.initial_mwh = initial_levels(mix)
        self.results = self.run(self.experiment)
        self.hours = {rule: rows.set_index("hour", drop=False) for rule, rows in self._grouped("hours", "rule").items()}
        self.grids = {hour: Grid(mix, hour, draw) for hour, draw in draws_of(self.experiment).items()}

    def run(self, experiment):
        """Runs any experiment, in a folder that is removed with the trial's own."""
        return tieline.run(experiment, out=tempfile.mkdtemp(dir=self._folder), workers=1)

    def _grouped(self, table, keys):
        return dict(iter(self.results.table(table).groupby(keys, observed=True)))

    @cached_property
    def solved(self):
        """An `Hour` for each rule and hour that did not fail."""
        dispatch, flows, accounts, prices = (
            self._grouped(name, ["rule", "hour"]) for name in ("dispatch", "flows", "accounts", "prices")
        )
        solved = {}
        for rule, rows in self.hours.items():
            for row in rows[rows.status == "ok"].itertuples():
                key, grid = (rule, row.hour), self.grids[row.hour]
                flows_mw = _by(flows[key], "branch", "flow_mw")
                solved[key] = Hour(
                    row=row,
                    grid=grid,
                    # A unit that can always be turned down has no row for its spill.
                    output_mw=dict.fromkeys(grid.assets, 0.0) | _by(dispatch[key], "asset", "output_mw"),
                    scheduled_mw=_by(dispatch[key], "asset", "scheduled_mw"),
                    committed=_by(dispatch[key], "asset", "committed"),
                    stored_mwh=_by(dispatch[key], "asset", "stored_mwh"),
                    spilled_inflow_mwh=_by(dispatch[key], "asset", "spilled_inflow_mwh"),
                    price=_by(prices[key], "bus", "price"),
                    flows_mw=np.array([flows_mw[line["branch"]] for line in grid.lines]),
                    cash=accounts[key].cash.to_numpy(),
                    before=solved.get((rule, row.hour - 1)),
                )
        return solved


def _by(rows, key, column):
    return dict(zip(rows[key], rows[column], strict=True))


def each_hour(check):
    """Turns `check(trial, hour)` into a check of every solved hour of every rule."""

    @wraps(check)
    def check_all(trial):
        for (rule, number), hour in trial.solved.items():
            for text in check(trial, hour):
                yield f"{rule} ({trial.mix.rules[rule]['mechanism']}), hour {number}: {text}"

    return check_all
