"""A case under an experiment's conditions, turned once into the arrays that every hour uses."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tieline.cases.case import Case, flags, numbers
from tieline.cases.tradable import require_market
from tieline.common.arrays import Floats, Ints, lock, ratio
from tieline.common.chain import Chain
from tieline.common.recent import Recent
from tieline.grid.topology import Topology
from tieline.market.bids import Bids, Contracts
from tieline.market.market import Market, Settings
from tieline.market.pool.merit_order import Pool
from tieline.market.resources import Resources
from tieline.market.steps import Assets, Kind, Steps
from tieline.world.assets import AGENT_KINDS, asset_table_of, balancing_of, highest_voll, profile_columns, upfcs_of
from tieline.world.conditions import Conditions
from tieline.world.support_and_rights import rights_of, support_of
from tieline.world.zoning import Zoning


@dataclass(frozen=True, order=True)
class Owner:
    kind: str
    name: str


class System:
    def __init__(
        self,
        case: Case,
        conditions: Conditions,
        *,
        exact_hour: int | None = None,
        pyomo_constraints: Callable[[Any], None] | None = None,
        flow_only: bool = False,
    ) -> None:
        """With `exact_hour`, it serves that one hour, on whole cost curves and with every minimum output.

        With `flow_only`, the case need not hold a market.
        """
        if not flow_only:
            require_market(case)
        self.case, self.conditions, self.exact = case, conditions, exact_hour is not None
        self.network = network = case.network()
        self.asset_table = asset_table = asset_table_of(case, network, conditions, exact=self.exact)

        held_by = [Owner(kind, name) for kind, name in zip(asset_table.owner_kind, asset_table.owner, strict=True)]
        named = {one.name for one in held_by if one.kind != "iso"}
        traders = [Owner("genco", name) for name in case.rights["owner"] if name not in named]
        self.owners = sorted(
            dict.fromkeys([Owner("iso", "ISO"), *held_by, *traders]), key=lambda one: AGENT_KINDS.index(one.kind)
        )
        place = {owner: number for number, owner in enumerate(self.owners)}
        owner = np.array([place[one] for one in held_by], dtype=np.intp)
        assets = Assets(
            ids=tuple(asset_table.id),
            kind=asset_table.kind,
            owner=owner,
            bus=asset_table.bus,
            sink_bus=asset_table.sink_bus,
            sink_share=asset_table.sink_share,
            branch=asset_table.branch,
            branch_sign=asset_table.branch_sign,
            parent=asset_table.parent,
        )
        curves = asset_table.curve
        self.steps = steps = Steps(
            assets,
            asset=np.repeat(np.arange(len(curves)), [len(curve.price) for curve in curves]),
            start_mw=np.array([mw for curve in curves for mw in (-np.inf, *curve.breaks_mw)]),
            end_mw=np.array([mw for curve in curves for mw in (*curve.breaks_mw, np.inf)]),
            bus_count=network.bus_count,
            branch_count=network.branch_count,
            owner_count=len(self.owners),
        )
        self.cost = np.array([price for curve in curves for price in curve.price])
        support = support_of(case, steps, asset_table)
        self.price = self.cost if support is None else support.offer(self.cost)  # what is honestly offered
        self.no_load_cost = np.array([curve.at_zero for curve in curves])
        # The last column serves the assets that have no profile.
        profiles = case.profiles.to_numpy(dtype=np.float64) if len(case.profiles) else np.empty((1, 0))
        self.profiles = np.column_stack([profiles, np.ones(len(profiles))])
        self.zoning = Zoning(case, self.bids)
        self.limit_profile = _limit_profile(case)
        scale = self.profiles[(exact_hour or 0) % len(profiles), asset_table.cost_profile]
        quadratic = (np.array([curve.quadratic for curve in curves]) * scale)[steps.asset]
        self.quadratic = quadratic if quadratic.any() else None
        self._up_bid, self._down_bid = asset_table.up_bid[steps.asset], asset_table.down_bid[steps.asset]
        self._flexible, self._curtail_weight = (
            asset_table.flexible[steps.asset],
            asset_table.curtail_weight[steps.asset],
        )
        self._relief_prices = self._relief_prices_at(self.price)

        drr, drrs = conditions.drr, case.drrs
        penalty = numbers(drrs, "shortfall_penalty")
        contracts, self.leg_mw, self.leg_profile = _contracts(case, assets)
        self.resources = Resources(
            steps,
            contracts,
            upfcs_of(case, network),
            chains=chains_of(case, conditions),
            drr_correlation=drr.correlation,
            drr_capacity_price=numbers(drrs, "capacity_price"),
            drr_shortfall_penalty=penalty
            if drr.shortfall_penalty is None
            else np.full(len(drrs), drr.shortfall_penalty),
            balancing=balancing_of(case, assets.kind, conditions.real_time) if conditions.real_time.enabled else None,
            support=support,
            rights=rights_of(case, [one.name for one in self.owners[1:]]),
        )
        self.settings = Settings(
            overload_penalty=overload_penalty(case, conditions),
            emergency_premium=conditions.emergency_premium,
            ratings=conditions.ac.ratings,
            pyomo_solver=conditions.pyomo_solver if conditions.solver == "pyomo" else None,
            pyomo_constraints=pyomo_constraints,
        )
        self._lock()
        self.topology = Recent(self._topology)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._lock()

    def _lock(self) -> None:
        """Every run of this process shares these arrays."""
        self.steps.bus.setflags(write=False)
        lock(self, self.network, self.steps.assets, self.steps, self.resources.contracts, self.resources)
        if self.resources.balancing:
            lock(self.resources.balancing)

    def pool(self, branches_out: tuple[int, ...] = (), zoning: Zoning | None = None) -> Pool:
        """A pool on a new market, with no solver state. By default it has one price for each island."""
        return (zoning or self.zoning).pool(Market(self.resources, self.topology(branches_out), self.settings))

    def bids(self, lower_mw: Floats, upper_mw: Floats, price: Floats) -> Bids:
        """Honest bids, from bounds and prices by step."""
        up_price, down_price = self._relief_prices if price is self.price else self._relief_prices_at(price)
        quadratic = self.quadratic
        moving = None if quadratic is None else quadratic * (np.isnan(self._up_bid) & np.isnan(self._down_bid))
        return Bids(
            lower_mw=lower_mw,
            upper_mw=upper_mw,
            price=price,
            up_price=up_price,
            down_price=down_price,
            flexible=self._flexible,
            curtail_weight=self._curtail_weight,
            quadratic=quadratic,
            relief_quadratic=moving,
        )

    def _relief_prices_at(self, price: Floats) -> tuple[Floats, Floats]:
        return np.where(np.isnan(self._up_bid), price, self._up_bid), np.where(
            np.isnan(self._down_bid), -price, self._down_bid
        )

    def _topology(self, branches_out: tuple[int, ...]) -> Topology:
        network = self.network.without(list(branches_out)) if branches_out else self.network
        lock(network)
        return Topology(network, n_minus_1=self.conditions.n_minus_1)


def overload_penalty(case: Case, conditions: Conditions) -> float:
    return conditions.overload_penalty or 10 * highest_voll(case)


def chains_of(case: Case, conditions: Conditions) -> tuple[Chain, ...]:
    """By DRR."""
    return tuple(_with_mean(case.chains[model], conditions.drr.reliability) for model in case.drrs["model"])


def _limit_profile(case: Case) -> Ints | None:
    """By direction and flowgate, the column of the profile that multiplies its limit: -1 for none."""
    ways = case.interfaces["limit_profile"], case.interfaces["reverse_limit_profile"]
    profile = np.array(
        [np.append(*(profile_columns(case, one) for one in (case.branches["limit_profile"], way))) for way in ways]
    )
    return profile if (profile >= 0).any() else None


def _contracts(case: Case, assets: Assets) -> tuple[Contracts, Floats, Ints]:
    """The contracts, and each leg's MW and profile."""
    place = {(kind, name): k for k, (kind, name) in enumerate(zip(assets.kind.tolist(), assets.ids, strict=True))}

    def side(column: str, kind: Kind, sign: float) -> pd.DataFrame:
        rows = case.contracts[case.contracts[column] != ""]
        return rows.assign(sign=sign, asset=[place[kind, name] for name in rows[column]])

    legs = pd.concat([side("seller", Kind.GENERATOR, 1.0), side("buyer", Kind.LOAD, -1.0)])
    whole = legs.drop_duplicates("contract")
    contracts = Contracts(
        ids=tuple(whole["contract"]),
        price=numbers(whole, "price"),
        curtailment=tuple(whole["curtailment"]),
        leg_contract=pd.factorize(legs["contract"])[0],
        leg_asset=legs["asset"].to_numpy(dtype=np.intp),
        leg_sign=numbers(legs, "sign"),
        leg_weight=numbers(legs, "curtail_weight"),
        leg_firm=legs["contract"].isin(legs["contract"][flags(legs, "firm")]).to_numpy(),
    )
    # The tables may be out of balance by rounding, which must not leak into the ledger or the flows.
    leg_mw = numbers(legs, "p_mw")
    sold_mw, bought_mw = (contracts.by_contract.total(leg_mw * (contracts.leg_sign == sign)) for sign in (1, -1))
    leg_mw = leg_mw * np.where(contracts.leg_sign < 0, ratio(sold_mw, bought_mw)[contracts.leg_contract], 1.0)
    return contracts, leg_mw, profile_columns(case, legs["profile"])


def _with_mean(chain: Chain, mean: float | None) -> Chain:
    now = chain.mean
    if mean is None or mean == now:
        return chain
    if mean < now:
        return Chain(chain.fractions * mean / now, chain.transition)
    return Chain(1 - (1 - chain.fractions) * (1 - mean) / (1 - now), chain.transition)
