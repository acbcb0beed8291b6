"""The tables `market_power`, `regret` and `deviations`, for which some hours are cleared again with other bids."""

import math
import time

import numpy as np

from tieline.equilibrium.market_power import probe, sampled_hours
from tieline.equilibrium.regret import Gains
from tieline.equilibrium.regret_check import RegretCheck
from tieline.equilibrium.regret_matching import RegretMatchingModel
from tieline.equilibrium.replay import Replay
from tieline.equilibrium.rounds import Round, outlook, round_hours
from tieline.experiments.reading.config import Experiment
from tieline.market.pool.merit_order import Pool
from tieline.results.fill_tables import row_labels
from tieline.results.parquet import Part

USUAL_HOURS, _FEWEST_HOURS, _FEWEST_DAYS, _CLEARINGS_PER_HOUR = 240, 8, 2, 2
_USUAL_SEARCHES = 60


class SampledHours:
    def __init__(self, model: RegretMatchingModel, experiment: Experiment) -> None:
        self._model, self.seconds = model, 0.0  # which are no part of the rule's run time
        counted, streams = model.hours[experiment.warm_up_hours :], model._streams
        whose = model._point, model._rule.name, streams.replication
        self.parts = {"market_power": Part(*whose, row_labels(model._system, "market_power"))}
        self._for_power = sampled_hours(streams, counted, experiment.market_power_hours)
        self._for_regret, self._for_search, self._check, self._round = set[int](), set[int](), None, None
        if experiment.regret_hours or (
            experiment.regret_hours is None and any(one.adapts for one in model._bidding.groups)
        ):
            self._check = RegretCheck(model)
            self.parts |= {name: Part(*whose, labels) for name, labels in self._check.labels.items()}
            length = round_hours(model)
            firsts = model.hours[::length]
            firsts = firsts[math.ceil(experiment.warm_up_hours / length) :] or firsts[-1:]
            count = math.ceil((experiment.regret_hours or self._affordable()) / length)
            self._for_regret = sampled_hours(streams, firsts, count, "regret")
            searches = count if experiment.regret_hours or count >= len(firsts) else _USUAL_SEARCHES
            self._for_search = sampled_hours(streams, sorted(self._for_regret), searches, "search")

    _round: Round | None

    def step(self) -> None:
        """Run the model's next hour, and check it if it is one of the sample."""
        model, hour, check = self._model, self._model.hour, self._check
        before = model.iso._mechanism_states() if hour in self._for_power else []
        if check and (hour - model.hours.start) % round_hours(model) == 0:
            self._begin(check, sampled=hour in self._for_regret)
        model._step_in_run()
        if hour not in self._for_power and self._round is None:
            return
        started = time.process_time()
        if hour in self._for_power and model._record.result:
            gain, pivotal = probe(model, Replay(model, before, Pool.afresh))
            self.parts["market_power"].add([hour], {"gain": gain[1:], "pivotal": pivotal[1:]})
        if check and self._round:
            self._round.records.append(model._record)
            check.note_actions()
            if self._round.solved:
                self._end(check, self._round)
        self.seconds += time.process_time() - started

    def _begin(self, check: RegretCheck, *, sampled: bool) -> None:
        """A round that all of them learn from is known anyway, and shows how regret falls."""
        self._round = None
        if sampled or check.all_are_learning:
            self._round = Round(self._model)
            check.begin(*outlook(self._model))

    def _end(self, check: RegretCheck, ended: Round) -> None:
        sampled, learned = ended.hours.start in self._for_regret, self._model._matching.gains
        gains: list[Gains] = learned if len(learned) == len(check.players) else []
        if sampled:
            replay = ended.replay(Pool.afresh)
            gains = gains or check.gains(replay)
            if ended.hours.start in self._for_search and (deviations := check.deviations(replay, gains)):
                self.parts["deviations"].add(ended.hours[:1], deviations)
        if gains:
            self.parts["regret"].add(ended.hours, check.regret(gains, sampled=sampled))

    def _affordable(self) -> int:
        """Agents that clear hours again in order to learn have paid for far more than a full check."""
        assert self._check is not None
        if self._model._matching.players:
            return USUAL_HOURS
        actions, length = np.sum([len(player.actions) for player in self._check.players]), round_hours(self._model)
        hours = min(int(_CLEARINGS_PER_HOUR * len(self._model.hours) // actions), USUAL_HOURS) // length * length
        return hours if hours >= max(_FEWEST_HOURS, _FEWEST_DAYS * length) else 0
