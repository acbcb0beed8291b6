"""The tables `market_power` and `regret`, for which a sample of hours is cleared again with other bids."""

import time

import numpy as np

from tieline.equilibrium.market_power import probe, sampled_hours
from tieline.equilibrium.regret import RegretCheck
from tieline.equilibrium.regret_matching import RegretMatchingModel
from tieline.equilibrium.replay import Replay
from tieline.experiments.reading.config import Experiment
from tieline.market.pool.merit_order import Pool
from tieline.results.fill_tables import row_labels
from tieline.results.parquet import Part

_USUAL_HOURS, _FEWEST_HOURS, _CLEARINGS_PER_HOUR = 240, 8, 2


class SampledHours:
    def __init__(self, model: RegretMatchingModel, experiment: Experiment) -> None:
        self._model, self.seconds = model, 0.0  # which are no part of the rule's run time
        counted, streams = model.hours[experiment.warm_up_hours :], model._streams
        whose = model._point, model._rule.name, streams.replication
        self.parts = {"market_power": Part(*whose, row_labels(model._system, "market_power"))}
        self._for_power = sampled_hours(streams, counted, experiment.market_power_hours)
        self._for_regret, self._regret = set[int](), None
        if experiment.regret_hours or (
            experiment.regret_hours is None and any(one.adapts for one in model._bidding.groups)
        ):
            self._regret = RegretCheck(model)
            self.parts["regret"] = Part(*whose, self._regret.labels)
            self._for_regret = sampled_hours(streams, counted, experiment.regret_hours or self._affordable(), "regret")

    def step(self) -> None:
        """Run the model's next hour, and check it if it is one of the sample."""
        model, hour = self._model, self._model.hour
        sampled = hour in self._for_power or hour in self._for_regret
        before = model.iso._mechanism_states() if sampled else []
        period, at = model._draws.known_at(hour)
        model._step_in_run()
        if not (sampled or model._matching.gains) or model._record.inputs is None:
            return
        started = time.process_time()
        replay = Replay(model, before, Pool.afresh) if sampled else None
        if replay and hour in self._for_power:
            gain, pivotal = probe(model, replay)
            self.parts["market_power"].add([hour], {"gain": gain[1:], "pivotal": pivotal[1:]})
        if regret := self._regret:
            # An hour that all of them have learned from is known already, and shows how regret falls.
            gains = model._matching.gains if len(model._matching.gains) == len(regret.players) else []
            if replay and hour in self._for_regret:
                gains = gains or [player.gains(replay) for player in regret.players]
            if gains:
                load_rank = model._draws.load_rank(period.load_level[at])
                self.parts["regret"].add([hour], regret.columns(gains, load_rank, sampled=hour in self._for_regret))
        self.seconds += time.process_time() - started

    def _affordable(self) -> int:
        """Agents that clear hours again in order to learn have paid for far more than a full check."""
        assert self._regret is not None
        if self._model._matching.players:
            return _USUAL_HOURS
        actions = np.sum([len(player.actions) for player in self._regret.players])
        hours = min(int(_CLEARINGS_PER_HOUR * len(self._model.hours) // actions), _USUAL_HOURS)
        return hours if hours >= _FEWEST_HOURS else 0
