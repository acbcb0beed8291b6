"""DC and AC power flows, and the limits on them, as functions of what each asset injects."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import root
from scipy.sparse.csgraph import connected_components

from tests.mixes.assets import shunt_loads, spill_of

BASE_MVA = 100


@dataclass(frozen=True)
class Limit:
    """`least_mw <= factors @ injections_mw <= most_mw`, with what phase shifters add taken off both bounds."""

    factors: np.ndarray
    least_mw: float
    most_mw: float
    shifted_mw: float
    by_bus: np.ndarray  # the flow per MW at each bus
    lines: list  # those that it watches

    def overload_mw(self, injections_mw):
        flow_mw = self.factors @ injections_mw
        return max(flow_mw - self.most_mw, self.least_mw - flow_mw, 0)


class Grid:
    """One hour's grid. Injections are arrays in the order of `assets`."""

    def __init__(self, mix, hour, draw):
        self.mix, self.hour, self.draw, self.lines = mix, hour, draw, mix.rows("branches")
        self.buses = np.array([bus["bus"] for bus in mix.rows("buses")])
        self.from_ends = np.array([self._at(line["from_bus"]) for line in self.lines])
        self.to_ends = np.array([self._at(line["to_bus"]) for line in self.lines])
        self.incidence = self.from_ends - self.to_ends
        self.in_service = np.array([float(line["branch"] not in draw.branches_out) for line in self.lines])
        self.islands = self._islands(self.in_service)
        columns = self._bus_columns()
        self.assets = list(columns)
        self.at_buses = np.column_stack(list(columns.values()))
        self.bypass = self._bypass()

    def _at(self, bus):
        return (self.buses == bus).astype(float)

    def _column(self, name, default=None):
        return np.array([line.get(name, default) for line in self.lines], dtype=float)

    def _islands(self, in_service):
        """A row for each island, which is true at its buses."""
        count, labels = connected_components(self.from_ends.T @ (in_service[:, None] * self.to_ends), directed=False)
        return labels == np.arange(count)[:, None]

    def _bus_columns(self):
        mix = self.mix
        columns = {load["load"]: self._at(load["bus"]) for load in mix.rows("loads") + shunt_loads(mix)}
        for table, key in (("demand_bids", "demand_bid"), ("drrs", "drr"), ("storage", "storage")):
            columns |= {row[key]: self._at(row["bus"]) for row in mix.rows(table)}
        for unit in mix.rows("generators"):
            columns[unit["generator"]] = columns[spill_of(unit["generator"])] = self._at(unit["bus"])
        for link in mix.rows("links"):  # its output is what it delivers
            columns[link["link"]] = self._at(link["to_bus"]) - self._at(link["from_bus"]) / link["efficiency"]
        return columns | {upfc["upfc"]: np.zeros(len(self.buses)) for upfc in mix.rows("upfcs")}

    def _bypass(self):
        """What each asset carries past a line's impedance, from the to end back to the from end.

        A UPFC injects at its own bus what it takes from the far one. That power is part of the line's flow.
        """
        bypass = np.zeros((len(self.lines), len(self.assets)))
        for upfc in self.mix.rows("upfcs"):
            line = [line["branch"] for line in self.lines].index(upfc["branch"])
            bypass[line, self.assets.index(upfc["upfc"])] = self.incidence[line] @ self._at(upfc["bus"])
        return bypass

    def ratings_mw(self, column="limit_mw"):
        ratings = [line.get(column, line["limit_mw"]) for line in self.lines]
        return np.array([self.mix.factor(line, "limit_profile", self.hour) for line in self.lines]) * ratings

    def interfaces(self):
        """The weight of each line in each interface, and the least and most that their sum may be."""
        for row in self.mix.rows("interfaces"):
            terms = [term for term in self.mix.rows("interface_branches") if term["interface"] == row["interface"]]
            weights = {term["branch"]: term["weight"] for term in terms}
            least_mw = -row["reverse_limit_mw"] * self.mix.factor(row, "reverse_limit_profile", self.hour)
            most_mw = row["limit_mw"] * self.mix.factor(row, "limit_profile", self.hour)
            yield np.array([weights.get(line["branch"], 0) for line in self.lines]), least_mw, most_mw

    def _by_bus(self, in_service):
        by_angle = (BASE_MVA * in_service / self._column("x"))[:, None] * self.incidence
        # Adding each island's block of ones fixes its mean angle, so no bus is the slack.
        return by_angle @ np.linalg.inv(self.incidence.T @ by_angle + 1000.0 * self.islands.T @ self.islands)

    def dc_flows(self, in_service):
        """Flows as `factors @ injections_mw + shifted_mw`, with this share of each line's circuits in service."""
        mw_per_radian, by_bus = BASE_MVA * in_service / self._column("x"), self._by_bus(in_service)
        by_bypass = by_bus @ self.incidence.T - np.eye(len(self.lines))
        shifted_mw = by_bypass @ (mw_per_radian * np.radians(self._column("shift_deg", 0)))
        return by_bus @ self.at_buses + by_bypass @ (in_service[:, None] * self.bypass), shifted_mw

    def dc_limits(self):
        limits = self._line_limits(self.in_service, self.ratings_mw(), self.in_service > 0)
        factors, shifted_mw = self.dc_flows(self.in_service)
        for weights, least_mw, most_mw in self.interfaces():
            own_mw, lines = weights @ shifted_mw, [self.lines[k] for k in np.flatnonzero(weights)]
            by_bus = weights @ self._by_bus(self.in_service)
            limits.append(Limit(weights @ factors, least_mw - own_mw, most_mw - own_mw, own_mw, by_bus, lines))
        for lost in np.flatnonzero(self.in_service) if self.mix.settings.get("n_minus_1") else ():
            limits += self._limits_without(lost)
        return limits

    def _limits_without(self, lost):
        """Each outage is solved as a grid of its own, where the engine uses distribution factors."""
        left = self.in_service.copy()
        left[lost] -= 1 / self.lines[lost].get("circuits", 1)
        if len(self._islands(left)) > len(self.islands):
            return []
        island_of_line = (self.islands @ self.from_ends.T).argmax(axis=0)
        affected = (left > 0) & (island_of_line == island_of_line[lost])
        return self._line_limits(left, left * self.ratings_mw("emergency_limit_mw"), affected)

    def _line_limits(self, in_service, ratings_mw, which):
        factors, shifted_mw = self.dc_flows(in_service)
        least_mw, most_mw = -ratings_mw - shifted_mw, ratings_mw - shifted_mw
        parts = factors, least_mw, most_mw, shifted_mw, self._by_bus(in_service), [[line] for line in self.lines]
        return [Limit(*(part[k] for part in parts)) for k in np.flatnonzero(which)]

    def ac_flows(self, injections_mw):
        """The MVA that enter each line at its from end and its to end, and the MW that each bus is out of balance."""
        bypass_mw = self.bypass @ injections_mw
        given_mva = self.at_buses @ injections_mw + self.incidence.T @ bypass_mw - 1j * self._reactive_demand_mvar()
        setpoint_pu, least_mvar, most_mvar = self._voltage_control()
        slacks, count = self.islands.argmax(axis=1), len(self.buses)
        series = self.in_service / (self._column("r") + 1j * self._column("x"))
        charging = 0.5j * self.in_service * self._column("b")
        delay = np.exp(-1j * np.radians(self._column("shift_deg", 0)))
        shunts = np.array([bus.get("shunt_mw", 0) - 1j * bus.get("shunt_mvar", 0) for bus in self.mix.rows("buses")])
        lit = self._lit(injections_mw)

        def powers_mva(state):
            voltage = lit * state[:count] * np.exp(1j * state[count:])
            near, far = self.from_ends @ voltage * delay, self.to_ends @ voltage
            sent = BASE_MVA * near * np.conj(series * (near - far) + charging * near)
            returned = BASE_MVA * far * np.conj(series * (far - near) + charging * far)
            drawn = sent @ self.from_ends + returned @ self.to_ends + shunts * np.abs(voltage) ** 2
            return sent, returned, drawn - given_mva

        def errors(state):
            needed = powers_mva(state)[2]
            active = needed.real.copy()
            active[slacks] = state[count:][slacks]
            # Zero if the voltage is at its set point, or if the units are at the limit that keeps it from there.
            wanted_mvar = needed.imag + 1000 * (setpoint_pu - state[:count])
            reactive = needed.imag - np.clip(wanted_mvar, least_mvar, most_mvar)
            return np.where(np.tile(lit, 2), np.concatenate([reactive, active]), state)

        state = root(errors, np.concatenate([setpoint_pu, np.zeros(count)]), method="lm", tol=1e-12).x
        assert np.abs(errors(state)).max() < 1e-5, "the test's own AC power flow did not converge"
        sent, returned, needed = powers_mva(state)
        return sent - bypass_mw, returned + bypass_mw, needed.real

    def _running_units(self):
        return [unit for unit in self.mix.rows("generators") if unit["generator"] not in self.draw.units_out]

    def _lit(self, injections_mw):
        """False at the buses of an island with no generator and no active power."""
        alive = np.abs(self.at_buses @ injections_mw) + sum(self._at(unit["bus"]) for unit in self._running_units())
        return self.islands[self.islands @ alive > 1e-6].any(axis=0)

    def _reactive_demand_mvar(self):
        return sum(
            self._at(load["bus"]) * load["q_mvar"] * self.draw.demand_mw[load["load"]] / load["p_mw"]
            for load in self.mix.rows("loads")
        )

    def _voltage_control(self):
        """By bus: the set point, and the least and most reactive output that may be used to hold it."""
        setpoint_pu, least_mvar, most_mvar = np.ones(len(self.buses)), *np.zeros((2, len(self.buses)))
        for unit in self._running_units():
            here = self.buses == unit["bus"]
            setpoint_pu[here] = unit["v_setpoint_pu"]
            least_mvar[here] += unit.get("q_min_mvar", -np.inf)
            most_mvar[here] += unit.get("q_max_mvar", np.inf)
        for island in self.islands:  # one bus holds its voltage whatever that takes
            held = island & (most_mvar > 0)
            first = (held if held.any() else island).argmax()
            least_mvar[first], most_mvar[first] = -np.inf, np.inf
        return setpoint_pu, least_mvar, most_mvar
