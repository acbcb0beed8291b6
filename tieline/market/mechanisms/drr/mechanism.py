"""Two-stage relief with unreliable demand response (Tabandeh et al., 2015).

    minimise    capacity_price @ call + risk_s[ up_price @ up_s + down_price @ down_s + drr_price @ delivered_s ]
    subject to  0 <= call <= offered,    delivered_s = fractions_s * call
                each scenario's moves balance, stay within each bid, and bring every flow within its limit

The call is fixed first. The moves, shedding among them, then follow what was really delivered, and are paid as bid.
In real time most moves must be ordered with the call, and `hedge.py` chooses both.
"""

from functools import cache, partial
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from tieline.common.arrays import TOLERANCE_MW, Floats
from tieline.common.errors import InputError, Problem
from tieline.common.options import Options as BaseOptions
from tieline.common.thresholds import MAX_SCENARIOS
from tieline.market.bids import Bids
from tieline.market.hour import Hour
from tieline.market.least_cost.relief import as_bid, relieve
from tieline.market.least_cost.upfc_settings import within_range
from tieline.market.mechanisms.deferred import Deferred
from tieline.market.mechanisms.drr.call import Recourse, Risk, best_call
from tieline.market.mechanisms.drr.details import drr_ids, plan_details
from tieline.market.mechanisms.drr.hedge import Hedging
from tieline.market.mechanisms.drr.scenarios import (
    Law,
    Scenarios,
    joint_ranks,
    likeliest,
    representative,
    with_extremes,
)
from tieline.market.mechanisms.interface import Mechanism, Outcome

_SCENARIOS, _PAPER_SCENARIOS = 24, 25


class JointScenario(BaseOptions):
    probability: float = Field(gt=0, le=1)
    """Of this scenario. They sum to 1."""
    delivered: dict[str, Annotated[float, Field(ge=0, le=1)]]
    """By DRR: the share of its call that it delivers."""


class Drr(Mechanism):
    class Options(BaseOptions):
        variant: Literal["default", "paper"] = "default"
        """`paper` keeps only the likeliest scenarios, and takes the DRRs to be independent."""
        belief: Literal["stationary", "conditional", "learned", "promise"] | None = None
        """What the ISO expects a DRR to deliver. By default `conditional`, or in the paper's variant `stationary`."""
        scenarios: int | None = Field(default=None, ge=1, le=MAX_SCENARIOS)
        """The most scenarios in an hour. The default is 24, or 25 in the paper's variant."""
        joint_scenarios: tuple[JointScenario, ...] = Field(default=(), max_length=MAX_SCENARIOS)
        """Your own scenarios, in place of a belief."""
        cvar_weight: float = Field(default=0.0, ge=0, le=1)
        """The weight of the dearest outcomes (CVaR) in the objective. The rest is on the expected cost."""
        cvar_level: float = Field(default=0.9, ge=0, lt=1)
        """The dearest outcomes are those beyond this quantile."""
        use_upfcs: bool = False
        """Let the rule set the UPFCs too. They are set after the DRRs have delivered."""

        @model_validator(mode="after")
        def _joint_scenarios_stand_alone(self) -> Self:
            if self.joint_scenarios and (self.belief or self.scenarios or self.variant == "paper"):
                raise ValueError('joint_scenarios takes the place of belief, scenarios and variant = "paper"')
            total = sum(one.probability for one in self.joint_scenarios)
            if self.joint_scenarios and abs(total - 1) > 1e-3:
                raise ValueError(f"the probabilities of joint_scenarios sum to {total:g}, not 1")
            return self

    options: Options
    gives_shadow_prices = True
    _balances = True
    transient = ("_plan",)
    _always_uses = ("drrs",)

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self.last_seen: dict[int, tuple[int, Floats]] = {}  # by DRR: the hour, and the law of its state then
        self.times_seen: dict[int, Floats] = {}  # by DRR and state
        self.decisions = 0
        self._plan: tuple[int, Outcome] | None = None  # the hour and the call that await delivery

    @property
    def ignores(self) -> tuple[str, ...]:
        return "price", "curtail_weight"

    def clear(self, hour: Hour) -> Outcome:
        market = hour.market
        bids = hour.offered(upfcs=self.options.use_upfcs)
        relief = within_range(market, bids, lambda bids: relieve(hour, bids, "drr"))
        plan = None
        if hour.drr_called_mw is not None:
            plan = self._plan[1] if self._plan and self._plan[0] == hour.index else None
        elif len(market.steps.drrs):
            plan = self._call(hour, bids, Recourse(hour, bids, relief))
            if (plan.schedule_mw[market.steps.drrs] > TOLERANCE_MW).any():
                self._plan = hour.index, plan
                return plan
        statuses = (plan.status if plan else "", "overload_left" if relief.solution.overload_mw > TOLERANCE_MW else "")
        return Outcome(
            relief.schedule_mw,
            paid=as_bid(bids, hour.schedule_mw, relief.schedule_mw),
            status="+".join(filter(None, statuses)),
            details=plan.details if plan else {},
            ordered_mw=plan.ordered_mw if plan else None,
            shadow_prices=relief.shadow_prices,
        )

    def _call(self, hour: Hour, bids: Bids, recourse: Recourse) -> Outcome:
        drrs, capacity_price = hour.market.steps.drrs, hour.market.resources.drr_capacity_price
        offered_mw = hour.bids.upper_mw[drrs] * hour.bids.flexible[drrs]
        risk = Risk(self.options.cvar_weight, self.options.cvar_level)
        self.decisions += 1
        scenarios = cache(partial(self._scenarios, hour, self._laws(hour, offered_mw)))
        call_mw, proved = np.zeros(len(drrs)), True
        # By convexity, nothing is worth a call unless some first MW is, delivered in full.
        if ((capacity_price + recourse.plane(call_mw)[1]) * offered_mw < 0).any() or self.options.joint_scenarios:
            call_mw, proved = best_call(recourse, scenarios(), offered_mw, capacity_price, risk)
        ordered_mw = None
        if _orders_come_first(hour) and call_mw.any():
            if (scenarios().fractions[:, call_mw > 0] == 1).all():
                ordered_mw = recourse.relief(call_mw).schedule_mw
            else:
                if bids.relief_quadratic is not None:
                    fix = "Run an experiment with hours = 1, which cuts the curves into steps."
                    raise InputError(Problem("`drr` cannot hedge on exact quadratic costs", place="real_time", fix=fix))
                # Real time only adds to the cost of a call, so one that was not worth making still is not.
                call_mw, ordered_mw = Hedging(hour, bids, recourse, scenarios(), risk).solve(call_mw)
                proved = True
        schedule_mw = hour.schedule_mw.copy()
        schedule_mw[drrs] = call_mw
        details = {"drr": Deferred(partial(plan_details, hour, recourse, scenarios, risk, call_mw, ordered_mw))}
        return Outcome(schedule_mw, status="" if proved else "call_not_proved", details=details, ordered_mw=ordered_mw)

    def _scenarios(self, hour: Hour, laws: list[Law]) -> Scenarios:
        options, resources = self.options, hour.market.resources
        if options.joint_scenarios:
            return _given(options.joint_scenarios, drr_ids(hour))
        if options.variant == "paper":
            return likeliest(laws, options.scenarios or _PAPER_SCENARIOS)
        ranks = joint_ranks(resources.chains, resources.drr_correlation) if resources.drr_correlation else None
        sample = representative(laws, options.scenarios or _SCENARIOS, ranks, hour.random)
        if not _orders_come_first(hour):
            return sample
        return with_extremes(sample, laws, hour.bids.upper_mw[hour.market.steps.drrs], ranks, hour.random())

    def _laws(self, hour: Hour, offered_mw: Floats) -> list[Law]:
        belief = self.options.belief or ("stationary" if self.options.variant == "paper" else "conditional")
        laws = []
        for k, chain in enumerate(hour.market.resources.chains):
            if belief == "promise" or not offered_mw[k]:
                laws.append(Law(np.ones(1), np.ones(1)))
            elif belief == "learned":
                # The promise counts for a little more as time passes, so a bad start does not end all calls for good.
                seen = self.times_seen.get(k, 0 * chain.fractions)
                laws.append(Law.of(np.append(chain.fractions, 1.0), np.append(seen, np.sqrt(self.decisions))))
            else:
                laws.append(
                    Law.of(chain.fractions, self._states(hour, k) if belief == "conditional" else chain.stationary)
                )
        return laws

    def _states(self, hour: Hour, k: int) -> Floats:
        """The law of a DRR's state now, given all that was seen of it."""
        chain = hour.market.resources.chains[k]
        if k not in self.last_seen:
            return chain.stationary
        then, law = self.last_seen[k]
        return np.asarray(law @ np.linalg.matrix_power(chain.transition, hour.index - then))

    def on_delivery(self, hour: Hour) -> None:
        called_mw, delivered_mw = hour.drr_called_mw, hour.bids.lower_mw[hour.market.steps.drrs]
        assert called_mw is not None
        for k in np.flatnonzero(called_mw).tolist():
            miss = np.abs(hour.market.resources.chains[k].fractions - delivered_mw[k] / called_mw[k])
            fits = (miss <= miss.min() + 1e-9).astype(np.float64)
            law = fits * (self._states(hour, k) + 1e-300)
            self.last_seen[k] = hour.index, law / law.sum()
            self.times_seen[k] = self.times_seen.get(k, 0.0) + fits / fits.sum()


def _orders_come_first(hour: Hour) -> bool:
    """Whether units get their orders with the call, and cannot wait for the delivery."""
    balancing = hour.market.resources.balancing
    return balancing is not None and balancing.drrs_come_late and hour._ordered_mw is None


def _given(joint: tuple[JointScenario, ...], ids: list[str]) -> Scenarios:
    for number, one in enumerate(joint):
        if odd := sorted(set(ids) ^ set(one.delivered)):
            cause = f"DRR '{odd[0]}' is missing" if odd[0] in ids else f"the case has no DRR '{odd[0]}'"
            raise InputError(Problem(cause, place=f"joint_scenarios.{number}", fix="Give each DRR's share, by its id."))
    fractions = np.array([[one.delivered[name] for name in ids] for one in joint])
    return Scenarios.merged(fractions, np.array([one.probability for one in joint]))
