"""The built-in names. This module imports nothing numerical, so that listing them is instant."""

from typing import NamedTuple


class Entry(NamedTuple):
    summary: str
    target: str = ""  # `module:Class`, for a mechanism or a strategy


CASES = {
    "rts24": Entry("IEEE RTS-24 with owners, its load year, DRRs, UPFCs, contracts and ratings that congest it"),
    "two-node": Entry("The two-node inc-dec game, after Hirth and Schlecht"),
    "ames5": Entry("The five-bus AMES test system at its peak"),
}

EXPERIMENTS = {
    "demo": Entry("All six mechanisms on rts24: a week, several replications"),
    "demo-real-time": Entry("The same with real time, and with controls that tell rules from resources"),
    "hedging": Entry("The worth of hedging against broken promises, by notice and reliability"),
    "designs": Entry("Nodal pricing against a pool with relief ahead and in real time, under invented wind error"),
    "year": Entry("All six mechanisms on rts24: the full year"),
    "drr-sweep": Entry("How DRR enrolment and reliability change the cost of congestion"),
    "inc-dec": Entry("Learners discover the inc-dec game on two-node"),
    "strategic": Entry("All six mechanisms on rts24, with truthful and with learning bidders"),
    "equilibrium": Entry("All six mechanisms on rts24, with honest bidders and in equilibrium"),
    "grown-menus": Entry("All six mechanisms on ames5, with honest bidders and with bidders who search for any bid"),
}

_MECHANISMS = "tieline.market.mechanisms"
MECHANISMS = {
    "lmp": Entry("Nodal prices, split into energy, congestion and loss", f"{_MECHANISMS}.lmp.mechanism:Lmp"),
    "redispatch": Entry("Least-cost moves from the pool's schedule", f"{_MECHANISMS}.redispatch:Redispatch"),
    "drr": Entry("Two-stage stochastic relief with unreliable demand response", f"{_MECHANISMS}.drr.mechanism:Drr"),
    "upfc": Entry(
        "Relief with UPFCs, charged to the transactions that caused it", f"{_MECHANISMS}.upfc.mechanism:Upfc"
    ),
    "de": Entry("Curtailment by willingness to pay, by differential evolution", f"{_MECHANISMS}.de.mechanism:De"),
    "minimal-path": Entry(
        "Stepwise redispatch by generator classes", f"{_MECHANISMS}.minimal_path.mechanism:MinimalPath"
    ),
}

_STRATEGIES = "tieline.agents.strategies"
STRATEGIES = {
    "truthful": Entry("Bid true costs and capacity", f"{_STRATEGIES}.fixed:Truthful"),
    "markup": Entry("A fixed markup, withholding and relief markup", f"{_STRATEGIES}.fixed:Markup"),
    "inc-dec": Entry("Shape offers to the relief prices to come", f"{_STRATEGIES}.inc_dec:IncDec"),
    "yesterday": Entry("Storage that expects the prices of a day before", f"{_STRATEGIES}.yesterday:Yesterday"),
    "prudent": Entry("An aggregator that prices in its shortfall and penalty", f"{_STRATEGIES}.prudent:Prudent"),
    "roth-erev": Entry("Reinforce the actions that paid", f"{_STRATEGIES}.learners:RothErev"),
    "no-regret": Entry(
        "Find an equilibrium, by what every action would have earned", f"{_STRATEGIES}.no_regret:NoRegret"
    ),
    "q-learning": Entry("Learn each action's worth by load level and congestion", f"{_STRATEGIES}.learners:QLearning"),
}

# The built-in strategies that get no check of convergence. Any other strategy may learn.
FIXED_STRATEGIES = ("Truthful", "Markup", "IncDec", "Prudent", "Yesterday")

LOAD_PROFILES = {"rts79": Entry("The IEEE RTS-79 load year: 8,736 hours, repeating")}

PAPERS = ("drr", "upfc", "de", "minimal-path", "lmp")


def is_fixed(strategy: type) -> bool:
    return strategy.__module__.startswith(_STRATEGIES) and strategy.__name__ in FIXED_STRATEGIES
