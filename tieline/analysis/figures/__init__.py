"""Figures of stored results. Each function returns a Matplotlib `Figure` and changes no global state.

A figure that the results cannot give, such as a price map without `prices`, raises `InputError`.
"""

from tieline.analysis.figures.costs import cost_by_rule, cost_over_time, gap_split
from tieline.analysis.figures.equilibrium import policies, regret_over_time
from tieline.analysis.figures.gains import bill_by_rule, gain_map, gains_and_losses, gains_by_agent
from tieline.analysis.figures.grid import network
from tieline.analysis.figures.learning import bid_evolution, learning_curves, market_power
from tieline.analysis.figures.maps import congestion_map, price_map
from tieline.analysis.figures.observed import against_observed
from tieline.analysis.figures.operation import drr_delivery, price_duration
from tieline.analysis.figures.sites import site_savings
from tieline.analysis.figures.style import rule_colours
from tieline.analysis.figures.sweep import sweep_response
from tieline.analysis.figures.zones import zone_maps

__all__ = [
    "against_observed",
    "bid_evolution",
    "bill_by_rule",
    "congestion_map",
    "cost_by_rule",
    "cost_over_time",
    "drr_delivery",
    "gain_map",
    "gains_and_losses",
    "gains_by_agent",
    "gap_split",
    "learning_curves",
    "market_power",
    "network",
    "policies",
    "price_duration",
    "price_map",
    "regret_over_time",
    "rule_colours",
    "site_savings",
    "sweep_response",
    "zone_maps",
]
