"""Curtailment by willingness to pay, after Cuello-Reyna and Cedeño-Maldonado.

minimise    the pool's bids + sum of weight * (MW cut)**2, over pool demand and contracts
subject to  each island balances, every step stays within its bid, and every flow within its limit
"""

from contextlib import suppress
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from tieline.common.arrays import Floats
from tieline.common.errors import SolverError
from tieline.common.options import Options as BaseOptions
from tieline.market.hour import Hour
from tieline.market.least_cost.relief import as_bid
from tieline.market.mechanisms.de.exact import optimum
from tieline.market.mechanisms.de.local import Local
from tieline.market.mechanisms.de.problem import Curtailment
from tieline.market.mechanisms.de.rounds import Answer, solved
from tieline.market.mechanisms.de.search import printed_search, search
from tieline.market.mechanisms.de.seeding import linear_points, tolled_points
from tieline.market.mechanisms.interface import Mechanism, Outcome
from tieline.market.program.solvers import InfeasibleError


class De(Mechanism):
    class Options(BaseOptions):
        variant: Literal["default", "paper"] = "default"
        """With `paper`, a cut contract's load falls, voltage bands are constraints, and the search is the paper's."""
        search: Literal["evolution", "exact"] = "evolution"
        """`exact` solves the same problem as a quadratic program; under AC, a sequence of them."""
        seeding: Literal["tolls", "linear"] = "tolls"
        """Where the evolution starts: from guessed tolls on the lines, or from the optimum of a linear program."""
        population: int | None = Field(default=None, ge=4, le=10_000)
        """The size of the population. The default is 48, or 10 for each variable in the paper's variant."""
        generations: int = Field(default=400, ge=1, le=100_000)
        """The most generations in one search. The paper's variant always runs them all."""
        gap: bool = False
        """Solve exactly too, and report how far the evolution fell short."""

        @model_validator(mode="after")
        def _only_our_evolution_is_seeded(self) -> Self:
            if self.seeding != "tolls" and (self.variant, self.search) != ("default", "evolution"):
                raise ValueError('seeding = "linear" needs variant = "default" and search = "evolution"')
            return self

    options: Options
    _weighs_late_cost = False
    never_uses = ("drrs", "upfcs")

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self.last_move_mw: Floats | None = None  # by step: the warm start

    @property
    def ignores(self) -> tuple[str, ...]:
        return "up_price", "down_price"

    def clear(self, hour: Hour) -> Outcome:
        options = self.options
        answer, generations = (self._exact(hour), 0) if options.search == "exact" else self._evolved(hour)
        status, gaps = "infeasible" if answer.violation else "solved", dict[str, float]()
        # Evolution sheds far more than it must, and at the value of lost load that would swamp every other cost.
        rescue = bool(answer.violation) and options.variant == "default"
        if options.search == "evolution" and (rescue or (options.gap and not answer.violation)):
            with suppress(SolverError):  # the evolved answer then stands, as it does if nothing is feasible
                exact = self._exact(hour)
                if rescue and not exact.violation:
                    answer, status = exact, "solved exactly"
                elif not exact.violation:
                    status, gaps = _gap(answer, exact)
        details = {"de": _details(answer) | {"generations": generations} | gaps}

        problem, x = answer.problem, answer.x
        schedule_mw = problem.schedule_mw(x) if x.any() else hour.schedule_mw
        self.last_move_mw = schedule_mw - hour.schedule_mw
        paid = as_bid(hour.bids, hour.schedule_mw, schedule_mw)
        return Outcome(schedule_mw, paid=paid, contract_mw=problem.contract_mw(x), status=status, details=details)

    def _evolved(self, hour: Hour) -> tuple[Answer, int]:
        options, random, generations = self.options, hour.random(), 0
        paper, seeding = options.variant == "paper", linear_points if options.seeding == "linear" else tolled_points

        def solver(local: Local) -> tuple[Floats, bool]:
            nonlocal generations
            if paper:
                found = printed_search(local, random, options.population, options.generations)
            else:
                warm = [local.at] if self.last_move_mw is None else [local.at, local.problem.point(self.last_move_mw)]
                found = search(local, seeding, random, np.array(warm), options.population, options.generations)
            generations += found.generations
            return found.members[0], not found.violation

        # Firm demand would multiply the variables, so it is left out until the rest proves too little.
        problem = Curtailment(hour, paper=paper, shedding=False)
        answer = solved(problem, solver, cost_error=1e-4, least_rounds=1 if paper else 2)
        if answer.violation and paper:
            shed = solved(Curtailment(hour, paper=True, shedding=True), solver, cost_error=1e-4)
            answer = answer if shed.violation else shed
        return answer, generations

    def _exact(self, hour: Hour) -> Answer:
        def solver(local: Local) -> tuple[Floats, bool]:
            try:
                x = optimum(local)
            except InfeasibleError:
                return local.at, False
            return x, bool(local.excess_mw(x).max(initial=0.0) < 1e-4)

        problem = Curtailment(hour, paper=self.options.variant == "paper", shedding=True)
        return solved(problem, solver, step_mw=1e-3)


def _details(answer: Answer) -> dict[str, Any]:
    problem, flow = answer.problem, answer.flow
    contracts = problem.hour.market.resources.contracts
    cut_mw = (problem.hour.contract_mw - problem.contract_mw(answer.x)) * (contracts.leg_sign > 0)
    objective, penalty = problem.scheduled_cost() + answer.cost, problem.penalty(answer.x)
    return {
        "objective": objective,
        "bid_cost": objective - penalty,
        "curtailment_penalty": penalty,
        "relief_objective": answer.cost,
        "contract_cut_mw": dict(zip(contracts.ids, contracts.by_contract.total(cut_mw).tolist(), strict=True)),
        "overload_left_mw": float(flow.excess_mw.sum()),
        "voltage_violation_pu": answer.beyond_band_pu,
    }


def _gap(found: Answer, exact: Answer) -> tuple[str, dict[str, float]]:
    """The status, which a run stores each hour, and the numbers for the details."""
    excess, objective = found.cost - exact.cost, exact.problem.scheduled_cost() + exact.cost
    gap, relief_gap = (excess / max(abs(whole), 1.0) for whole in (objective, exact.cost))
    bound = next((f"under {share:.1%}" for share in (0.001, 0.01, 0.1) if relief_gap < share), "over 10.0%")
    return f"solved, gap {bound}", {"exact_objective": objective, "gap": gap, "relief_gap": relief_gap}
