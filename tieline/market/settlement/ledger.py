"""Who pays whom, and what each hour cost society. Everything here takes one hour or a stack of hours."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tieline.common.arrays import Floats, ratio
from tieline.market.resources import Resources
from tieline.market.result import Settlement
from tieline.market.steps import ISO, Groups, Kind


class Costs(NamedTuple):
    """The truth that an hour is judged by."""

    lower_mw: Floats
    upper_mw: Floats
    per_mwh: Floats  # by step: cost of supply, or value of demand
    fixed: Floats  # by asset: no-load and start-up
    uplift: Floats  # by asset: the make-whole payment due this hour
    uplift_share: Floats  # by asset: its share of the energy served in the hours that the payment is for


def stack(records: Sequence[Any]) -> Any:
    """One record of the same named tuple, with a leading axis of hours."""
    return type(records[0])(*map(stacked, zip(*records, strict=True)))


def stacked(values: Sequence[Any]) -> Floats:
    """Along a new first axis, without copies if they are all one object."""
    if all(value is values[0] for value in values):
        return np.broadcast_to(values[0], (len(values), *np.shape(values[0])))
    return np.array(values)


class Ledger:
    """The ISO is the other party to every payment, and a contract's legs cancel, so each hour's cash sums to zero."""

    def __init__(self, resources: Resources, *, pass_through: bool, quadratic: Floats | None = None) -> None:
        self.resources, self.pass_through, self.quadratic = resources, pass_through, quadratic
        assets, steps = resources.steps.assets, resources.steps
        self.by_bearer = steps.by_bearer
        self.by_owner = Groups(assets.owner, steps.owner_count)
        self.by_party = Groups(resources.contracts.leg_asset, len(assets.ids))
        self.not_iso = assets.owner != ISO

    def settle(self, settlement: Settlement, costs: Costs) -> "Accounts":
        return Accounts(self, settlement, costs)


@dataclass(frozen=True, eq=False)
class Accounts:
    ledger: Ledger
    settlement: Settlement
    costs: Costs

    def true_cost(self, mw: Floats) -> Floats:
        """By step. For demand it is minus the value of what is served."""
        quadratic = self.ledger.quadratic
        return self.costs.per_mwh * mw if quadratic is None else self.costs.per_mwh * mw + quadratic * mw**2

    @cached_property
    def balancing_cost(self) -> Floats | float:
        """By step: the extra true cost of late moves, which the ISO pays back."""
        resources = self.ledger.resources
        if resources.balancing is None:
            return 0.0
        return resources.balancing.cost[resources.steps.asset] * self.settlement.late_mw

    @cached_property
    def link_cost(self) -> Floats:
        """The true cost of running the links, which the ISO bears."""
        return np.asarray(self.true_cost(self.settlement.final_mw) @ self.ledger.resources.steps.are(Kind.LINK))

    @property
    def shortfall_mw(self) -> Floats:
        """By DRR."""
        return self.settlement.drr_called_mw - self.settlement.final_mw[..., self.ledger.resources.steps.drrs]

    @property
    def late_charges(self) -> Floats:
        """By DRR, shared by the MWh short."""
        share = ratio(self.shortfall_mw, self.shortfall_mw.sum(axis=-1, keepdims=True))
        return np.asarray(np.expand_dims(self.settlement.late_charges, -1) * share)

    @cached_property
    def energy_cash(self) -> Floats:
        """By step: for the schedule, and for imbalances."""
        settlement = self.settlement
        return (
            settlement.energy_cash
            if self.ledger.resources.balancing is None
            else settlement.energy_cash + settlement.imbalance_cash
        )

    @cached_property
    def relief_cash(self) -> Floats:
        """By step: relief, the last resort, and DRRs' capacity payments less their penalties and charges."""
        resources, settlement = self.ledger.resources, self.settlement
        cash: Floats = settlement.relief_cash + settlement.emergency_cash
        if resources.balancing is not None:
            cash += self.balancing_cost
        drrs = resources.steps.drrs
        if len(drrs):
            cash[..., drrs] += resources.drr_capacity_price * settlement.drr_called_mw
            cash[..., drrs] -= resources.drr_shortfall_penalty * self.shortfall_mw
            if resources.balancing is not None:
                cash[..., drrs] -= self.late_charges
        return cash

    @cached_property
    def support_per_mwh(self) -> Floats:
        """By step."""
        steps, support = self.ledger.resources.steps, self.ledger.resources.support
        if support is None:
            return steps.zeros
        return support.per_mwh(self.costs.per_mwh, self.settlement.price[..., steps.bus])

    @property
    def support_cash(self) -> Floats:
        """By step: subsidies and contracts for difference."""
        return self.support_per_mwh * np.maximum(self.settlement.final_mw, 0)

    @cached_property
    def rights_cash(self) -> Floats:
        """By owner."""
        steps, rights, price = self.ledger.resources.steps, self.ledger.resources.rights, self.settlement.price
        if rights is None:
            return np.zeros((*price.shape[:-1], steps.owner_count))
        return Groups(rights.owner, steps.owner_count).total(rights.payout(price))

    @cached_property
    def asset_cash(self) -> Floats:
        """What each asset's owner receives, without its rights. The ISO's own assets pay and receive nothing."""
        ledger, settlement = self.ledger, self.settlement
        cash = ledger.by_bearer.total(self.energy_cash + self.relief_cash + settlement.loss_cash - settlement.charges)
        cash = (cash + self.costs.uplift) * ledger.not_iso
        if len(ledger.resources.contracts.ids):
            cash += ledger.by_party.total(self._contract_cash())
        if ledger.resources.support:
            cash += ledger.by_bearer.total(self.support_cash)
        if ledger.pass_through:
            cash -= self.costs.uplift.sum(axis=-1, keepdims=True) * self.costs.uplift_share
            served_mw = ledger.by_bearer.total(np.maximum(-settlement.final_mw, 0) * ledger.resources.steps.consuming)
            deficit = (cash.sum(axis=-1) + self.rights_cash.sum(axis=-1) + self.link_cost)[..., None]
            cash -= deficit * ratio(served_mw, served_mw.sum(axis=-1, keepdims=True))
        return np.asarray(cash)

    def _contract_cash(self) -> Floats:
        """By leg. Both sides trade at their own bus, and the buyers top the sellers up to the contract's price."""
        resources, leg_mw = self.ledger.resources, self.settlement.contract_mw
        contracts, which = resources.contracts, resources.contracts.leg_contract
        bus_price = self.settlement.price[..., resources.steps.assets.bus[contracts.leg_asset]]
        owed = np.nan_to_num((contracts.price[which] - bus_price) * leg_mw) * (contracts.leg_sign > 0)
        bought_mw = leg_mw * (contracts.leg_sign < 0)
        share = ratio(bought_mw, contracts.by_contract.total(bought_mw)[..., which])
        return np.asarray(owed - share * contracts.by_contract.total(owed)[..., which])

    @cached_property
    def asset_profit(self) -> Floats:
        """Cash less true cost; for demand, the value of what is served less what it paid."""
        spent = self.true_cost(self.settlement.final_mw) + self.balancing_cost
        spent = self.ledger.by_bearer.total(spent) + self.costs.fixed
        return np.asarray(self.asset_cash - spent * self.ledger.not_iso)

    @cached_property
    def asset_profit_with_rights(self) -> Floats:
        """An owner's rights count in equal parts for its assets."""
        ledger = self.ledger
        if ledger.resources.rights is None:
            return self.asset_profit
        assets = ledger.resources.steps.assets
        real = 1.0 * (assets.kind != Kind.SPILL)
        return self.asset_profit + self.rights_cash[..., assets.owner] * ratio(
            real, ledger.by_owner.total(real)[assets.owner]
        )

    @cached_property
    def payments(self) -> dict[str, Floats]:
        """By owner: the parts of `cash`, by what they are for."""
        ledger, settlement = self.ledger, self.settlement
        by_step = {
            "energy": self.energy_cash,
            "relief": self.relief_cash,
            "losses": settlement.loss_cash,
            "usage": -settlement.charges,
            "support": self.support_cash,
        }
        by_asset = {name: ledger.by_bearer.total(cash) * ledger.not_iso for name, cash in by_step.items()}
        by_asset["uplift"] = self.costs.uplift * ledger.not_iso
        by_asset["contracts"] = ledger.by_party.total(self._contract_cash())
        by_asset["pass_through"] = (self.asset_cash - sum(by_asset.values())) * ledger.pass_through
        by_owner = {name: ledger.by_owner.total(cash) for name, cash in by_asset.items()}
        return {name: _with_iso(cash) for name, cash in (by_owner | {"rights": self.rights_cash.copy()}).items()}

    @cached_property
    def energy_mwh(self) -> Floats:
        """By owner: injected, and negative for demand."""
        steps = self.ledger.resources.steps
        return steps.by_owner.total(self.settlement.final_mw * ~steps.are(Kind.UPFC, Kind.LINK))

    @cached_property
    def cash(self) -> Floats:
        """By owner, the ISO included."""
        return _with_iso(self.ledger.by_owner.total(self.asset_cash) + self.rights_cash)

    @cached_property
    def profit(self) -> Floats:
        profit = self.ledger.by_owner.total(self.asset_profit) + self.rights_cash
        profit[..., ISO] = self.cash[..., ISO] - self.link_cost
        return profit


def _with_iso(cash: Floats) -> Floats:
    """By owner, with the ISO as the other party."""
    cash[..., ISO] -= cash.sum(axis=-1)
    return cash
