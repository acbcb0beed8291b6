"""What is judged as one: an hour, or under a plan the day, since its hours hang together."""

from collections.abc import Callable

from tieline.agents.model.market_model import MarketModel
from tieline.common.checkpoint import State
from tieline.equilibrium.day_replay import DayReplay
from tieline.equilibrium.earnings import Replayed
from tieline.equilibrium.replay import Replay
from tieline.market.planning.planner import DAY
from tieline.market.pool.merit_order import Pool
from tieline.results.record import HourRecord


def round_hours(model: MarketModel) -> int:
    return 1 if model.iso._day_ahead is None else DAY


class Round:
    """Make it before its first hour, and tell it of each hour's record."""

    def __init__(self, model: MarketModel) -> None:
        self._model, self._daily = model, model.iso._day_ahead is not None
        self.hours = range(model.hour, min(model.hour + round_hours(model), model.hours.stop))
        self.records: list[HourRecord] = []
        self._state: State = model._checkpoints.market_state() if self._daily else {}
        self._mechanism_states = [] if self._daily else model.iso._mechanism_states()

    @property
    def solved(self) -> bool:
        """Whether it has ended, and no hour failed."""
        return len(self.records) == len(self.hours) and all(record.result for record in self.records)

    def replay(self, spare: Callable[[Pool], Pool]) -> Replayed:
        if self._daily:
            return DayReplay(self._model, self._state, self.records)
        return Replay(self._model, self._mechanism_states, spare)


def outlook(model: MarketModel) -> tuple[float, Callable[[], float]]:
    """What is public of the round that begins now: the rank of its mean demand, and its largest overload."""
    (period, at), hours = (
        model._draws.known_at(model.hour),
        range(model.hour, min(model.hour + round_hours(model), model.hours.stop)),
    )
    rows = range(at, at + 1)
    if len(hours) > 1:
        period, rows = model._draws.world.forecast(hours, period), range(len(hours))
    load_rank = model._draws.load_rank(float(period.load_level[rows.start : rows.stop].mean()))
    return load_rank, lambda: max(model._bidding.foreseen_overload_mw(period, row) for row in rows)
