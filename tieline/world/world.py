"""What happens to every rule alike: demand, availability, outages and the DRRs' hidden states."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from tieline.cases.case import flags, in_service
from tieline.common.arrays import Bools, Floats, Ints, even_sample, ratio
from tieline.market.period import Period
from tieline.market.program.formulation import IDLE_PRICE
from tieline.market.steps import Groups, Kind
from tieline.world.errors import Errors, can_produce, multipliers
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
        system, late = self._system, self._system.conditions.real_time.uncertain
        errors, (out, known_out), drr_fraction = self._draw_errors(hours), self._outages(hours), self._deliveries(hours)
        period = self._period(hours, errors, *out, drr_fraction)
        if not system.conditions.real_time.clears_on_forecasts:
            return period
        kind = system.asset_table.kind
        hidden = (kind == Kind.LOAD) & ("demand" in late) | (kind == Kind.GENERATOR) & ("renewables" in late)
        out = known_out if "outages" in late else out
        return replace(period, forecast=self._period(hours, errors.without(hidden), *out, 0 * drr_fraction))

    def _draw_errors(self, hours: range) -> Errors:
        system, assets, uncertainty = self._system, self._system.steps.assets, self._system.conditions.uncertainty
        factor, shift = np.ones((len(hours), len(assets.ids))), None
        if uncertainty.load_sd:
            for kind in (Kind.LOAD, Kind.DEMAND_BID):
                which = np.intersect1d(assets.of(kind), np.flatnonzero(assets.owner))
                factor[:, which] = np.maximum(
                    1 + uncertainty.load_sd * self._normals(kind.name, "load", which, hours), 0
                )
        if uncertainty.renewable_sd or uncertainty.renewable_capacity_sd:
            which = assets.of(Kind.GENERATOR)[flags(self._generators, "renewable")]
            normals = self._normals("renewable", "renewable", which, hours)
            factor[:, which] = np.maximum(1 + uncertainty.renewable_sd * normals, 0)
            if uncertainty.renewable_capacity_sd:
                shift = np.zeros(factor.shape)
                shift[:, which] = uncertainty.renewable_capacity_sd * normals * can_produce(system, hours)[:, which]
        from_data = system.asset_table.actual_profile >= 0
        return Errors(factor, shift, from_data).without(from_data)._replace(from_data=from_data)

    def _outages(self, hours: range) -> tuple[tuple[Bools, Bools], tuple[Bools, Bools]]:
        """The generators and branches that are out; and those of them that did not fail in this very hour."""
        outages, (out, known) = self._system.conditions.outages, (self._scheduled(hours) for _ in range(2))
        kinds = (
            ("generator", self._generators, outages.generator_rate),
            ("branch", self._system.case.branches, outages.branch_rate),
        )
        for at, (name, table, rate) in enumerate(kinds) if outages.random else ():
            last = self._forced.get(name)
            forced = forced_outages(self._streams, f"{name} outage", table, rate, hours, last)
            self._forced[name] = forced[-1]
            out[at][:] |= forced
            known[at][:] |= forced & np.vstack([forced[0] if last is None else last, forced[:-1]])
        return out, known

    def forecast(self, hours: range, now: Period) -> Period:
        """What is expected of these hours in the first of them: the profiles, and forced outages as they stand."""
        at = now.hours.index(hours.start)
        units, branches = self._scheduled(hours)
        units |= now.generators_out[at] & ~units[0]
        branches |= now.branches_out[at] & ~branches[0]
        errors = Errors.none(len(hours), len(self._system.asset_table.id))
        return self._period(hours, errors, units, branches, np.zeros((len(hours), len(self._drr_states))))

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

    def _normals(self, name: str, purpose: str, assets: Ints, hours: range) -> Floats:
        uncertainty = self._system.conditions.uncertainty
        names = [f"{name} {self._system.asset_table.id[k]}" for k in assets]
        errors = self._streams.normals(purpose, names, hours, uncertainty.correlation)
        memory = uncertainty.autocorrelation
        for row in errors:
            if name in self._errors:
                row[:] = memory * self._errors[name] + np.sqrt(1 - memory**2) * row
            self._errors[name] = row
        return errors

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
        self, hours: range, errors: Errors, units_out: Bools, branches_out: Bools, drr_fraction: Floats
    ) -> Period:
        system, asset_table, steps = self._system, self._system.asset_table, self._system.steps
        assets = steps.assets
        profiles = system.profiles[np.arange(hours.start, hours.stop) % len(system.profiles)]
        scale, available = multipliers(system, profiles, errors)
        lower_mw, upper_mw = asset_table.lower_mw * scale, asset_table.upper_mw * available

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
        price, cost = [system.price] * len(hours), system.cost
        if (asset_table.cost_profile >= 0).any():
            cost, support = cost * profiles[:, asset_table.cost_profile[steps.asset]], system.resources.support
            price = list(cost if support is None else support.offer(cost))
        tie_break = steps.are(Kind.UPFC, Kind.LINK) & (np.abs(system.price) <= IDLE_PRICE)
        free = tie_break | (steps.are(Kind.LOAD) & (lower_mw > 0))
        return Period(
            hours=hours,
            lower_mw=lower_mw,
            upper_mw=upper_mw,
            price=price,
            true_cost=np.where(free, 0.0, cost),
            load_level=self._load_level(demand_mw),
            demand_scale=scale,
            generators_out=units_out,
            branches_out=branches_out,
            contract_mw=system.leg_mw * np.maximum(profiles[:, system.leg_profile], 0),
            drr_fraction=drr_fraction,
            rating_scale=None if system.limit_profile is None else profiles[:, system.limit_profile],
            profiles=profiles,
        )
