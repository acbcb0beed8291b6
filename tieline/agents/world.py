"""What happens to every rule alike: demand, availability, outages and the DRRs' hidden states."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from tieline.agents.outages import forced_outages, scheduled_outages
from tieline.agents.roster import in_service
from tieline.agents.streams import Streams
from tieline.agents.system import System
from tieline.arrays import Bools, Floats, Ints, ratio
from tieline.cases.case import flags
from tieline.market.steps import Groups, Kind


@dataclass(frozen=True, eq=False)
class Span:
    """A run of hours. Every array has a leading axis of them."""

    hours: range
    lower_mw: Floats  # by step
    upper_mw: Floats
    price: list[Floats]  # by step; without cost profiles, the system's own array in every hour
    true_cost: Floats  # by step, per MWh: without tie-breaks, and with nothing for a load that injects
    load_level: Floats  # firm demand as a share of the case's own
    demand_scale: Floats  # by asset: what multiplies its `p_mw` and `q_mvar`
    generators_out: Bools
    branches_out: Bools
    contract_mw: Floats  # by leg, before its parties' limits
    drr_fraction: Floats

    def topology_key(self, at: int) -> tuple[int, ...]:
        """The branches that are out, as `System.pool` takes them."""
        return tuple(self.branches_out[at].nonzero()[0].tolist())


class World:
    """Hours are drawn in order, since errors, outages and DRR states carry over."""

    transient = ("_system", "_streams", "_generators")

    def __init__(self, system: System, streams: Streams) -> None:
        self._system, self._streams = system, streams
        self._generators = in_service(system.case.generators)
        self._errors: dict[str, Floats] = {}
        self._forced: dict[str, Bools] = {}
        self._drr_states = [-1] * len(system.register.chains)

    def draw(self, hours: range) -> Span:
        """What really happens in these hours, which follow those drawn before."""
        system, assets = self._system, self._system.steps.assets
        uncertainty, outages = system.conditions.uncertainty, system.conditions.outages
        error = np.ones((len(hours), len(assets.ids)))
        if uncertainty.load_sd:
            for kind in (Kind.LOAD, Kind.DEMAND_BID):
                which = np.intersect1d(assets.of(kind), np.flatnonzero(assets.owner))
                error[:, which] = self._error(kind.name, "load", which, uncertainty.load_sd, hours)
        if uncertainty.renewable_sd:
            which = assets.of(Kind.GENERATOR)[flags(self._generators, "renewable")]
            error[:, which] = self._error("renewable", "renewable", which, uncertainty.renewable_sd, hours)

        out = list(self._scheduled(hours))
        kinds = (
            ("generator", self._generators, outages.generator_rate),
            ("branch", system.case.branches, outages.branch_rate),
        )
        for scheduled, (name, table, rate) in zip(out, kinds, strict=True) if outages.random else ():
            forced = forced_outages(self._streams, f"{name} outage", table, rate, hours, self._forced.get(name))
            self._forced[name] = forced[-1]
            scheduled |= forced
        return self._span(hours, error, out[0], out[1], self._deliveries(hours))

    def forecast(self, hours: range, now: Span) -> Span:
        """What is expected of these hours in the first of them: the profiles, and forced outages as they stand."""
        at = now.hours.index(hours.start)
        units, branches = self._scheduled(hours)
        units |= now.generators_out[at] & ~units[0]
        branches |= now.branches_out[at] & ~branches[0]
        error = np.ones((len(hours), len(self._system.roster.id)))
        return self._span(hours, error, units, branches, np.zeros((len(hours), len(self._drr_states))))

    def _error(self, name: str, purpose: str, assets: Ints, sd: float, hours: range) -> Floats:
        uncertainty = self._system.conditions.uncertainty
        names = [f"{name} {self._system.roster.id[k]}" for k in assets]
        errors = self._streams.normals(purpose, names, hours, uncertainty.correlation)
        memory = uncertainty.autocorrelation
        for row in errors:
            if name in self._errors:
                row[:] = memory * self._errors[name] + np.sqrt(1 - memory**2) * row
            self._errors[name] = row
        return np.maximum(1 + sd * errors, 0)

    def _deliveries(self, hours: range) -> Floats:
        register = self._system.register
        fraction = np.empty((len(hours), len(register.chains)))
        if register.chains:
            draws = ndtr(
                self._streams.normals("drr", list(self._system.case.drrs.index), hours, register.drr_correlation)
            )
            for k, chain in enumerate(register.chains):
                states = chain.walk(draws[:, k], self._drr_states[k])
                fraction[:, k], self._drr_states[k] = chain.fractions[states], int(states[-1])
        return fraction

    def _scheduled(self, hours: range) -> tuple[Bools, Bools]:
        def of(column: str, ids: list[str]) -> Bools:
            named = [(getattr(one, column), one) for one in self._system.conditions.outages.scheduled]
            spans = [(ids.index(name), one.from_hour, one.hours) for name, one in named if name in ids]
            return scheduled_outages(spans, len(ids), hours)

        return of("generator", list(self._generators.index)), of("branch", list(self._system.network.branch_ids))

    def _span(self, hours: range, error: Floats, units_out: Bools, branches_out: Bools, drr_fraction: Floats) -> Span:
        system, roster, steps = self._system, self._system.roster, self._system.steps
        assets = steps.assets
        profiles = system.profiles[np.arange(hours.start, hours.stop) % len(system.profiles)]
        scale = profiles[:, roster.lower_profile] * error
        available = profiles[:, roster.upper_profile]
        lower_mw = roster.lower_mw * scale
        upper_mw = roster.upper_mw * np.minimum(available * error, np.maximum(available, 1))

        units, loads = assets.of(Kind.GENERATOR), assets.of(Kind.LOAD)
        upper_mw[:, units] *= ~units_out
        lower_mw[:, units] = np.minimum(lower_mw[:, units] * ~units_out, upper_mw[:, units])
        upper_mw[:, loads] = np.maximum(lower_mw[:, loads], 0)
        spill, upfcs, drrs = assets.of(Kind.SPILL), assets.of(Kind.UPFC), assets.of(Kind.DRR)
        lower_mw[:, spill] = -np.maximum(lower_mw[:, assets.parent[spill]], 0)
        lower_mw[:, upfcs] *= ~branches_out[:, assets.branch[upfcs]]
        upper_mw[:, upfcs] *= ~branches_out[:, assets.branch[upfcs]]
        demand_mw = np.maximum(-lower_mw[:, loads], 0)
        if len(drrs):
            enrolled_mw = Groups(assets.bus[drrs], steps.bus_count).total(upper_mw[:, drrs])
            share = ratio(Groups(assets.bus[loads], steps.bus_count).total(demand_mw), enrolled_mw)
            upper_mw[:, drrs] *= np.minimum(share, 1)[:, assets.bus[drrs]]

        lower_mw, upper_mw = np.ascontiguousarray(steps.split(lower_mw)), np.ascontiguousarray(steps.split(upper_mw))
        price = (
            system.price * profiles[:, roster.cost_profile[steps.asset]] if (roster.cost_profile >= 0).any() else None
        )
        free = steps.are(Kind.UPFC, Kind.LINK) | (steps.are(Kind.LOAD) & (lower_mw > 0))
        return Span(
            hours=hours,
            lower_mw=lower_mw,
            upper_mw=upper_mw,
            price=[system.price] * len(hours) if price is None else list(price),
            true_cost=np.where(free, 0.0, system.price if price is None else price),
            load_level=demand_mw.sum(axis=1) / (np.maximum(-roster.lower_mw[loads], 0).sum() or 1.0),
            demand_scale=scale,
            generators_out=units_out,
            branches_out=branches_out,
            contract_mw=system.leg_mw * np.maximum(profiles[:, system.leg_profile], 0),
            drr_fraction=drr_fraction,
        )
