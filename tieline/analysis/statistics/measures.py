"""What a comparison reports for each rule."""

from typing import NamedTuple

MONEY, ENERGY, POWER, PRICE, SHARE = "per hour", "MWh per hour", "MW", "per MWh", "share"
TAIL = 0.05
BILL = {"bill_energy": "energy", "bill_rent": "rent", "bill_relief": "relief", "uplift": "uplift", "support": "support"}


class Measure(NamedTuple):
    label: str
    unit: str
    meaning: str = ""  # empty for the plain mean of the `hours` column of the same name
    paired: bool = True  # whether its difference from the baseline is tested


MEASURES = {
    "social_cost": Measure("Social cost", MONEY, "The mean of the column `social_cost` plus `stored_energy_cost`"),
    "ideal_cost": Measure("Ideal cost", MONEY, paired=False),
    "hindsight_cost": Measure(
        "Cost with hindsight", MONEY, "The mean of that column plus `hindsight_stored_cost`", False
    ),
    "gap": Measure("Gap to the ideal", MONEY, "Social cost less the tighter of the ideal and hindsight", paired=False),
    "gap_share": Measure(
        "Gap over the ideal",
        SHARE,
        "The gap as a share of that benchmark; null unless the benchmark is positive",
        False,
    ),
    "own_ideal_cost": Measure("Own ideal cost", MONEY, paired=False),
    "resource_gap": Measure(
        "Resource gap", MONEY, "The part of `gap` that is due to the DRRs and UPFCs that the rule does not have"
    ),
    "rule_gap": Measure("Rule gap", MONEY, "The rest of `gap`: social cost less the rule's own benchmark"),
    "forecast_cost": Measure("Cost of forecast errors", MONEY, paired=False),
    "design_gap": Measure("Design gap", MONEY, "`rule_gap` less `forecast_cost`: what the rule adds to nodal pricing"),
    "uncongested_gap": Measure(
        "Gap without congestion", MONEY, "The part of `rule_gap` that arises in hours in which no limit matters"
    ),
    "tail_cost": Measure("Tail cost", MONEY, "Mean social cost of each replication's dearest 5% of hours"),
    "production_cost": Measure("Production cost", MONEY),
    "drr_cost": Measure("Demand response cost", MONEY),
    "unserved_cost": Measure("Unserved demand", MONEY),
    "penalty_cost": Measure("Penalties", MONEY),
    "stored_energy_cost": Measure("Stored energy used", MONEY),
    "final_shortfall_cost": Measure("Cost of missed final levels", MONEY),
    "relief_cost": Measure("Relief cost", MONEY),
    "consumer_cost": Measure("Consumers' bill", MONEY, "The whole bill: `consumer_payment` less `iso_balance`"),
    "bill_energy": Measure("Energy in the bill", MONEY),
    "bill_rent": Measure("Rent in the bill", MONEY),
    "bill_relief": Measure("Relief in the bill", MONEY),
    "support": Measure("Support", MONEY),
    "rights_paid": Measure("Paid on rights", MONEY),
    "rights_shortfall": Measure("Rights beyond the rent", MONEY),
    "consumer_payment": Measure("Paid by DISCOs", MONEY),
    "congestion_rent": Measure("Congestion rent", MONEY),
    "usage_charges": Measure("Usage charges", MONEY),
    "uplift": Measure("Uplift", MONEY),
    "iso_balance": Measure("ISO balance", MONEY),
    "genco_profit": Measure("GENCO profit", MONEY),
    "disco_profit_change": Measure(
        "DISCO profit less baseline's",
        MONEY,
        "DISCO profit less the baseline's. Its level holds the whole value of lost load, and says little",
    ),
    "consumer_gain": Measure(
        "Consumers' gain on the baseline", MONEY, "`disco_profit_change` with the change in `iso_balance` added"
    ),
    "aggregator_profit": Measure("Aggregator profit", MONEY),
    "storage_profit": Measure("Storage profit", MONEY),
    "mean_price": Measure("Mean price", PRICE),
    "price_volatility": Measure(
        "Price volatility", PRICE, "Standard deviation of `mean_price` over each replication's hours"
    ),
    "congested": Measure("Congested hours", SHARE),
    "redispatch_mwh": Measure("Redispatch", ENERGY),
    "last_resort_mwh": Measure("Last resort", ENERGY),
    "last_resort_hours": Measure("Last-resort hours", SHARE, "Share of hours in which the last resort acted"),
    "last_resort_cost": Measure("Last-resort cost", MONEY),
    "shed_mwh": Measure("Load shed", ENERGY),
    "shed_hours": Measure("Hours with load shed", SHARE, "Share of hours in which load was shed"),
    "pool_shed_mwh": Measure("Load that the pool left out", ENERGY),
    "overload_mw": Measure("Overload left", POWER),
    "spill_mwh": Measure("Spill", ENERGY),
    "curtailed_mwh": Measure("Renewables curtailed", ENERGY),
    "contract_cut_mwh": Measure("Contracts cut", ENERGY),
    "loss_mwh": Measure("Losses", ENERGY),
    "voltage_violations": Measure("Voltage violations", "buses"),
    "demand_mwh": Measure("Demand", ENERGY, paired=False),
    "drr_called_mwh": Measure("DRR called", ENERGY),
    "drr_delivered_mwh": Measure("DRR delivered", ENERGY),
    "late_mwh": Measure("Late moves", ENERGY),
    "balancing_cost": Measure("Balancing cost", MONEY),
    "imbalance_mwh": Measure("Imbalances", ENERGY),
    "imbalance_charges": Measure("Charged for imbalances", MONEY),
    "late_cost": Measure("Cost of shortfalls", MONEY),
    "late_charges": Measure("Charged for shortfalls", MONEY),
    "upfc_mwh": Measure("Pushed by UPFCs", ENERGY),
    "discharged_mwh": Measure("Storage discharged", ENERGY),
    "charged_mwh": Measure("Storage charged", ENERGY),
    "final_shortfall_mwh": Measure("Short of final levels", ENERGY),
    "promise_keeping": Measure("Promise-keeping", SHARE, "All DRR energy delivered over all that was called", False),
    "markup": Measure("Markup", SHARE),
    "hhi": Measure("Concentration", "HHI"),
    "relief_profit": Measure("GENCO profit from relief", MONEY, "GENCOs' `relief_profit`; needs `accounts`"),
    "exploitability": Measure(
        "Exploitability", MONEY, "The largest of the agents' mean gains from deviating alone in sampled hours", False
    ),
    "regret": Measure("Regret", MONEY, "What agents could still gain by another policy from their menu, summed", False),
    "pivotal_hours": Measure(
        "Hours with a pivotal supplier", SHARE, "Share of the sampled hours in which some supplier is pivotal", False
    ),
    "pivotal_suppliers": Measure(
        "Pivotal suppliers", "agents", "How many suppliers were pivotal in at least one sampled hour", False
    ),
    "cpu_seconds": Measure("Run time", "CPU s", "Processor time of one replication, warm-up included", False),
}
