"""The last day run again with one player's other bids, and with the plan made again. The run is left untouched."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from tieline.agents.model.bidding_groups import CHOSEN
from tieline.agents.model.market_model import MarketModel
from tieline.agents.model.rule import Choice
from tieline.agents.strategies.actions import act
from tieline.agents.strategies.ownership import Ownership
from tieline.agents.strategies.strategy import News, Strategy
from tieline.common.arrays import Floats, ratio
from tieline.common.checkpoint import State
from tieline.common.options import Options
from tieline.equilibrium.earnings import Earnings
from tieline.equilibrium.same_outcome import fields_read, nominated
from tieline.market.bids import Bids
from tieline.market.steps import Kind
from tieline.results.record import HourRecord

_Deviation = tuple[Ownership, Floats]


class _Scripted(Strategy):
    shared = True
    script: Callable[[Bids, int], Bids]

    def bid(self, honest: Bids, news: News) -> Bids:
        return self.script(honest, news.hour)


class DayReplay:
    """`state` is the market's from before the day, and every one of the `records` was solved."""

    def __init__(self, model: MarketModel, state: State, records: Sequence[HourRecord]) -> None:
        self._state, self._records, self._system = state, records, model._system
        self.submitted = [record.submitted for record in records if record.submitted]
        self.read = fields_read(model.iso._clearing.mechanisms)
        self._accounts = [
            model.iso._ledger.settle(one.result.settlement, one.costs) for one in records if one.result and one.costs
        ]
        assert model.iso._day_ahead is not None
        self._energy_value = model.iso._day_ahead.plan.energy_value
        self._hours = range(records[0].hour, records[-1].hour + 1)
        scripted = dict.fromkeys(self._system.owners[1:], Choice[Strategy](_Scripted, Options()))
        rule = replace(model._rule, strategies=scripted, classes={})
        self._twin = MarketModel(self._system, rule, model._streams.replication, self._hours, model.hours)
        self._twin._draws = model._draws  # the same wind, outages and deliveries
        self._found: dict[tuple[bytes, ...], Earnings | None] = {}

    def as_bid(self, ownership: Ownership) -> Earnings:
        return Earnings(ownership, self._accounts)

    def earnings(self, ownership: Ownership, actions: Floats) -> list[Earnings | None]:
        """Actions that give the same bids are run once."""
        self._found.setdefault(self._key(ownership, None), self.as_bid(ownership))
        keys = [self._key(ownership, action) for action in actions]
        for key, action in zip(keys, actions, strict=True):
            if key not in self._found:
                self._found[key] = self._run((ownership, action))
        return [self._found[key] for key in keys]

    def _key(self, ownership: Ownership, action: Floats | None) -> tuple[bytes, ...]:
        parts, firm = [ownership.steps.tobytes()], ownership.portfolio.firm
        for inputs in self.submitted:
            bids = (
                self._as_run(ownership, inputs.offers)
                if action is None
                else act(ownership.own(inputs.truth), ownership.portfolio, *action)
            )
            for name in ("lower_mw", "upper_mw", "flexible", *self.read):
                parts.append((getattr(bids, name)[~firm | (name == "curtail_weight")] + 0.0).tobytes())
            parts.append(b"" if bids.nomination is None or (bids.nomination == 1).all() else bids.nomination.tobytes())
        return tuple(parts)

    def _run(self, deviation: _Deviation) -> Earnings | None:
        twin, accounts = self._twin, []
        twin._checkpoints.restore(self._state)
        twin._restart_solvers()
        for group in twin._bidding.groups:
            assert isinstance(group.strategy, _Scripted)
            group.strategy.script = partial(self._bids, group.ownership, deviation)
        for twin.hour in self._hours:
            twin._run_hour()
            if twin._record.result is None:
                return None
            accounts.append(twin._last.accounts)
        return Earnings(deviation[0], accounts, partial(self._stored_worth, twin._record.stored_mwh))

    def _bids(self, group: Ownership, deviation: _Deviation, honest: Bids, hour: int) -> Bids:
        """Everyone of one kind bids as in the run, but for the player."""
        inputs, (player, action) = self.submitted[hour - self._hours.start], deviation
        bids = self._as_run(group, inputs.offers)
        if group.portfolio.kind == "storage":
            bids = _to_the_new_plan(bids, group.own(inputs.truth), honest)
        deviating = np.isin(group.steps, player.steps)
        if not deviating.any():
            return bids
        others = act(honest, group.portfolio, *action)
        chosen = {
            name: np.where(deviating, getattr(others, name), getattr(bids, name)) for name in (*CHOSEN, "flexible")
        }
        nomination = np.where(deviating, nominated(others), nominated(bids))
        return replace(bids, nomination=None if (nomination == 1).all() else nomination, **chosen)

    @staticmethod
    def _as_run(ownership: Ownership, offers: Bids) -> Bids:
        nomination = None if offers.nomination is None else offers.nomination[ownership.steps]
        return replace(ownership.own(offers), nomination=nomination)

    def _stored_worth(self, stored_mwh: Floats | None, player: Ownership) -> float:
        """By the run's own plan for the next hour. Where that has ended, as comparisons count it."""
        as_run, stores = self._records[-1].stored_mwh, self._twin._bidding.stores
        if stored_mwh is None or as_run is None or stores is None:
            return 0.0
        stored_mwh = np.where(np.isin(self._system.steps.assets.of(Kind.STORAGE), player.assets), stored_mwh, as_run)
        if len(self._energy_value):
            return float((stored_mwh - as_run) @ self._energy_value[0])
        return stores.worth(stored_mwh, self._hours.stop) - stores.worth(as_run, self._hours.stop)


def _to_the_new_plan(bids: Bids, was_honest: Bids, honest: Bids) -> Bids:
    """A store's honest bids follow the plan. It offers the same share of what it has, and any price of its own."""
    sizes = {
        name: getattr(honest, name) * ratio(getattr(bids, name), getattr(was_honest, name), 1.0)
        for name in ("lower_mw", "upper_mw")
    }
    prices = {
        name: np.where(getattr(bids, name) == getattr(was_honest, name), getattr(honest, name), getattr(bids, name))
        for name in ("price", "up_price", "down_price")
    }
    return replace(bids, **sizes, **prices)
