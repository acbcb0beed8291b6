"""What happens to every rule alike: demand, availability, outages and the DRRs' hidden states."""

import numpy as np
from scipy.special import ndtr

from tieline.cases.case import flags, in_service
from tieline.common.arrays import Bools, Floats, Ints, even_sample, ratio
from tieline.market.period import Period
from tieline.market.steps import Groups, Kind
from tieline.world.outages import forced_outages, scheduled_outages
from tieline.world.streams import Streams
from tieline.world.system import System

_SAMPLED_HOURS = 1000


class World:
    """Hours are drawn in order, since errors, outages and DRR states carry over."""

    transient = ("_system", "_streams", "_generators")

    def __init__(self, system: System, streams: Streams) -> None:
        self._system, self._streams = system, streams
        self._generators = in_service(system.case.generators)
        self._errors: dict[str, Floats] = {}
        self._forced: dict[str, Bools] = {}
        self._drr_states = [-1] * len(system.resources.chains)

    def draw(self, hours: range) -> Period:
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
        return self._period(hours, error, out[0], out[1], self._deliveries(hours))

    def forecast(self, hours: range, now: Period) -> Period:
        """What is expected of these hours in the first of them: the profiles, and forced outages as they stand."""
        at = now.hours.index(hours.start)
        units, branches = self._scheduled(hours)
        units |= now.generators_out[at] & ~units[0]
        branches |= now.branches_out[at] & ~branches[0]
        error = np.ones((len(hours), len(self._system.asset_table.id)))
        return self._period(hours, error, units, branches, np.zeros((len(hours), len(self._drr_states))))

    def load_levels(self, hours: range) -> Floats:
        """Those that are forecast for these hours, or for an even sample of them, in ascending order."""
        system, table = self._system, self._system.asset_table
        profiles = system.profiles[even_sample(hours, _SAMPLED_HOURS) % len(system.profiles)]
        loads = system.steps.assets.consumers_loads
        return np.sort(self._load_level(profiles[:, table.lower_profile[loads]] * -table.lower_mw[loads]))

    def _load_level(self, demand_mw: Floats) -> Floats:
        """From hours by consumers' loads: firm demand as a share of the case's own."""
        own_mw = -self._system.asset_table.lower_mw[self._system.steps.assets.consumers_loads]
        return np.asarray(np.maximum(demand_mw, 0).sum(axis=1) / (np.maximum(own_mw, 0).sum() or 1.0))

    def _error(self, name: str, purpose: str, assets: Ints, sd: float, hours: range) -> Floats:
        uncertainty = self._system.conditions.uncertainty
        names = [f"{name} {self._system.asset_table.id[k]}" for k in assets]
        errors = self._streams.normals(purpose, names, hours, uncertainty.correlation)
        memory = uncertainty.autocorrelation
        for row in errors:
            if name in self._errors:
                row[:] = memory * self._errors[name] + np.sqrt(1 - memory**2) * row
            self._errors[name] = row
        return np.maximum(1 + sd * errors, 0)

    def _deliveries(self, hours: range) -> Floats:
        resources = self._system.resources
        fraction = np.empty((len(hours), len(resources.chains)))
        if resources.chains:
            draws = ndtr(
                self._streams.normals("drr", list(self._system.case.drrs.index), hours, resources.drr_correlation)
            )
            for k, chain in enumerate(resources.chains):
                states = chain.walk(draws[:, k], self._drr_states[k])
                fraction[:, k], self._drr_states[k] = chain.fractions[states], int(states[-1])
        return fraction

    def _scheduled(self, hours: range) -> tuple[Bools, Bools]:
        def of(column: str, ids: list[str]) -> Bools:
            named = [(getattr(one, column), one) for one in self._system.conditions.outages.scheduled]
            spans = [(ids.index(name), one.from_hour, one.hours) for name, one in named if name in ids]
            return scheduled_outages(spans, len(ids), hours)

        return of("generator", list(self._generators.index)), of("branch", list(self._system.network.branch_ids))

    def _period(
        self, hours: range, error: Floats, units_out: Bools, branches_out: Bools, drr_fraction: Floats
    ) -> Period:
        system, asset_table, steps = self._system, self._system.asset_table, self._system.steps
        assets = steps.assets
        profiles = system.profiles[np.arange(hours.start, hours.stop) % len(system.profiles)]
        scale = profiles.take(asset_table.lower_profile, axis=1) * error
        available = profiles.take(asset_table.upper_profile, axis=1)
        lower_mw = asset_table.lower_mw * scale
        upper_mw = asset_table.upper_mw * np.minimum(available * error, np.maximum(available, 1))

        units, loads = assets.of(Kind.GENERATOR), assets.of(Kind.LOAD)
        upper_mw[:, units] *= ~units_out
        lower_mw[:, units] = np.minimum(lower_mw[:, units] * ~units_out, upper_mw[:, units])
        upper_mw[:, loads] = np.maximum(lower_mw[:, loads], 0)
        spill, upfcs, drrs = assets.of(Kind.SPILL), assets.of(Kind.UPFC), assets.of(Kind.DRR)
        lower_mw[:, spill] = -np.maximum(lower_mw[:, assets.parent[spill]], 0)
        lower_mw[:, upfcs] *= ~branches_out[:, assets.branch[upfcs]]
        upper_mw[:, upfcs] *= ~branches_out[:, assets.branch[upfcs]]
        consumers = assets.consumers_loads
        demand_mw = np.maximum(-lower_mw[:, consumers], 0)
        if len(drrs):
            enrolled_mw = Groups(assets.bus[drrs], steps.bus_count).total(upper_mw[:, drrs])
            share = ratio(Groups(assets.bus[consumers], steps.bus_count).total(demand_mw), enrolled_mw)
            upper_mw[:, drrs] *= np.minimum(share, 1)[:, assets.bus[drrs]]

        lower_mw, upper_mw = np.ascontiguousarray(steps.split(lower_mw)), np.ascontiguousarray(steps.split(upper_mw))
        price = (
            system.price * profiles[:, asset_table.cost_profile[steps.asset]]
            if (asset_table.cost_profile >= 0).any()
            else None
        )
        free = steps.are(Kind.UPFC, Kind.LINK) | (steps.are(Kind.LOAD) & (lower_mw > 0))
        return Period(
            hours=hours,
            lower_mw=lower_mw,
            upper_mw=upper_mw,
            price=[system.price] * len(hours) if price is None else list(price),
            true_cost=np.where(free, 0.0, system.price if price is None else price),
            load_level=self._load_level(demand_mw),
            demand_scale=scale,
            generators_out=units_out,
            branches_out=branches_out,
            contract_mw=system.leg_mw * np.maximum(profiles[:, system.leg_profile], 0),
            drr_fraction=drr_fraction,
            rating_scale=None if system.limit_profile is None else profiles[:, system.limit_profile],
        )
