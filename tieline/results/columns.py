"""The result tables: every column and its meaning. Money is in the case's currency, per hour."""

# Every table starts with these. `point` is 0 without a sweep.
KEYS = ("point", "rule", "replication", "hour")

HOURS = {
    "status": "`ok`, `solver_failed` or `power_flow_failed`. A failed hour's numbers are null in every table",
    "remark": "Why the hour failed, or how a mechanism's search ended",
    "congested": "The pool's schedule broke a limit",
    "pool_price": "The pool's price; with islands or zones, weighted by demand",
    "mean_price": "The price that energy is settled at, weighted by demand",
    "demand_mwh": "The energy that loads and demand bids asked for",
    "social_cost": "The sum of the next four columns. It leaves out all payments between agents",
    "production_cost": "True cost of generators, storage and links; under commitment, with start-up and no-load costs",
    "drr_cost": "True cost of delivered demand response",
    "unserved_cost": "Value of shed load and of demand bids not served",
    "penalty_cost": "The penalties on overload and spill",
    "ideal_cost": "The least social cost of this hour taken alone, with true costs and all resources",
    "relief_cost": "Net payments by the ISO for relief, DRRs and the last resort",
    "last_resort_cost": "The part of `relief_cost` that the last resort paid",
    "redispatch_mwh": "How far relief mechanisms moved generators, storage and demand bids up",
    "last_resort_mwh": "The largest of the last resort's moves up, down and on links, shedding included",
    "shed_mwh": "Firm demand not served",
    "spill_mwh": "Output that could be neither used nor turned down",
    "curtailed_mwh": "Renewable output available but not produced",
    "overload_mw": "The overload that is left at the end of the hour, summed over all limits",
    "loss_mwh": "The energy lost in branches and drawn by shunts, under AC",
    "voltage_violations": "Buses outside their voltage band, under AC",
    "drr_called_mwh": "The reduction that was called from DRRs",
    "drr_delivered_mwh": "The reduction that DRRs delivered",
    "contract_mwh": "The energy traded under contracts",
    "contract_cut_mwh": "The energy that the rule cut from the nominated contracts",
    "consumer_payment": "All that DISCOs paid, less all that they were paid",
    "congestion_rent": "What price differences earn the ISO, without the loss surplus",
    "usage_charges": "What a mechanism charged to transactions for their use of the lines",
    "uplift": "Make-whole payments, due in each day's last hour",
    "iso_balance": "The ISO's cash, less the `cost` of the links that it runs",
    "genco_profit": "Cash less true cost, of all GENCOs",
    "disco_profit": "Value of served demand less payments, of all DISCOs",
    "aggregator_profit": "Cash less true cost, of all aggregators",
    "storage_profit": "Cash less true cost, of all storage",
    "markup": "The share by which the accepted offers of generators exceed their true cost",
    "hhi": "Herfindahl-Hirschman index of GENCOs' output, up to 10,000",
    "stored_energy_cost": "The worth of the stored energy used up; negative while stores fill. Comparisons add it",
    "hindsight_cost": "This hour's part of the least social cost over all hours; null unless hours are coupled",
    "hindsight_stored_cost": "The `stored_energy_cost` of the benchmark with hindsight",
    "own_ideal_cost": "`ideal_cost` with only the DRRs and UPFCs that this rule has in this hour",
    "own_hindsight_cost": "`hindsight_cost` plus `hindsight_stored_cost`, with only the resources of this rule",
    "late_mwh": "How far generators and storage moved from their orders in real time, up and down",
    "balancing_cost": "The extra true cost of those moves; it is part of `production_cost`",
    "late_cost": "What the DRRs' shortfall added to the ISO's payments to others, in real time",
    "late_charges": "What the aggregators paid for it: `late_cost` less the pay that they lost",
    "upfc_mwh": "The power that UPFCs pushed along their lines, in either direction",
    "discharged_mwh": "The energy that storage gave to the grid",
    "forecast_error_mwh": "How far available output less firm demand came in above its forecast",
    "imbalance_mwh": "The deviations from the schedule that nobody ordered, up and down",
    "imbalance_charges": "What those who deviated paid the ISO for that, less what they were paid",
    "forecast_cost": "What honest nodal pricing loses against foresight, if the market clears on forecasts",
    "pool_shed_mwh": "Firm demand that the pool's schedule did not serve, whether or not a later stage did",
    "relief_curtailed_mwh": "Renewable output that the pool scheduled, and that was turned down although it came",
    "support": "Subsidies and contracts for difference, net of what those pay back",
    "rights_paid": "What the ISO paid on transmission rights",
    "bill_rent": "In the consumers' bill: minus the congestion rent, but for what rights give to others than DISCOs",
    "bill_relief": "In the bill: what others than DISCOs got for relief, less their usage charges",
    "bill_energy": "The bill less those, `uplift` and `support`: energy, losses, links, imbalances and contracts",
    "charged_mwh": "The energy that storage took from the grid",
    "final_shortfall_mwh": "What the stores lack of their final levels, in the run's last hour",
    "final_shortfall_cost": "The price put on that; it is part of `stored_energy_cost`",
}
# These do not add up over time.
LEVELS = ("pool_price", "mean_price", "overload_mw", "voltage_violations", "markup", "hhi")
# These are worked out apart from the rules.
BENCHMARKS = (
    "ideal_cost",
    "hindsight_cost",
    "hindsight_stored_cost",
    "own_ideal_cost",
    "own_hindsight_cost",
    "forecast_cost",
)

# For each detail table: the columns that name a row within an hour, and then its numbers.
DETAILS = {
    "prices": (
        ("bus",),
        {
            "price": "The price of energy at the bus; null where nothing can trade",
            "energy": "The island's demand-weighted mean price",
            "congestion": "The part of the price that is due to limits",
            "loss": "The part of the price that is due to marginal losses",
            "real_time_price": "The cost of one more MWh in real time; null where real time has no price",
        },
    ),
    "flows": (
        ("branch",),
        {
            "scheduled_mw": "The flow at the from end, before relief",
            "flow_mw": "The flow at the from end, after relief and the last resort",
            "limit_mw": "The hour's rating; infinite if there is none",
            "loading": "Share of the rating used; under AC at the heavier end, in MW or MVA",
            "shadow_price": "What one more MW of rating saves in the rule's own program; null if the rule has none",
        },
    ),
    "interfaces": (
        ("interface",),
        {
            "scheduled_mw": "The weighted sum of flows, before relief",
            "flow_mw": "The same at the end of the hour; under AC, on the sending side",
            "limit_mw": "The hour's limit; infinite if there is none",
            "reverse_limit_mw": "The same against the interface's direction",
            "loading": "Share of the limit used, in the direction of the flow",
            "shadow_price": "What one more MW of it saves in the rule's own program; null if the rule has none",
        },
    ),
    "limits": (
        ("limit", "kind", "outage"),
        {
            "scheduled_mw": "The flow that it bounds, before relief; under N-1, after the outage",
            "flow_mw": "The same at the end of the hour",
            "limit_mw": "Its rating in that hour and direction",
            "overload_mw": "How far the pool's schedule was beyond it",
            "binds": "It has a shadow price. For a rule without those: a congested hour ended within 0.1% of it",
            "shadow_price": "What one more MW of it saves in the rule's own program; null if the rule has none",
            "rent": "The shadow price times the flow, if energy is settled at nodal prices",
            "relief_cost": "Its share of the hour's relief cost, by overload times any shadow price",
        },
    ),
    "trade_limits": (
        ("limit", "kind", "outage"),
        {
            "flow_mw": "The pool's trade on a transfer, or the flow that its net positions put on a critical line",
            "limit_mw": "The transfer's limit in that hour, or the line's margin in that direction",
            "shadow_price": "What one more MW of it would have saved the pool",
        },
    ),
    "zones": (
        ("zone",),
        {
            "price": "The mean of its buses' prices, weighted by demand",
            "demand_mwh": "The demand of its demand bids, and of its loads whose `p_mw` is positive",
        },
    ),
    "accounts": (
        ("agent", "kind"),
        {
            "cash": "What it received less what it paid. With the ISO's, it sums to zero in each hour",
            "profit": "Cash less true cost; for a DISCO, plus the value of served demand",
            "energy_mwh": "The energy that it injected; negative for demand",
            "relief_profit": "What it was paid for relief and by the last resort, less the true cost of those moves",
            "offer_price": "Mean price of its offers or demand bids, weighted by capacity",
            "honest_price": "What `offer_price` would have been, had it bid truthfully",
        },
    ),
    "zone_accounts": (
        ("zone",),
        {
            "consumer_profit": "The `profit` of the DISCOs' loads and demand bids in it",
            "supplier_profit": "The `profit` of the generators, DRRs and storage in it",
            "served_mwh": "The energy that its consumers took",
            "price": "The mean of its buses' prices, weighted by demand",
        },
    ),
    "dispatch": (
        ("asset", "kind"),
        {
            "scheduled_mw": "What it injects in the pool's schedule; negative for demand",
            "output_mw": "What it injects after relief and the last resort. Rows of kind `spill` are wasted output",
            "stored_mwh": "The energy in a store at the end of the hour",
            "spilled_inflow_mwh": "The inflow that a store let pass unused",
            "committed": "1 if a generator is on and 0 if off, under commitment",
            "forecast_mw": "The demand or availability that the market cleared on; null unless it clears on forecasts",
            "actual_mw": "The same as it came",
            "ordered_mw": "What it was ordered to inject before real time; null without `[real_time]`",
        },
    ),
    "market_power": (
        ("agent", "kind"),
        {
            "gain": "The most it could have gained by changing its own bids alone, in a sampled hour",
            "pivotal": "1 if an overloaded line could not be relieved without its generators, committed or not",
        },
    ),
    "regret": (
        ("agent", "kind", "action"),
        {
            "gain": "What this action would have added to its reward, with the others' bids as they were",
            "reward": "What it really got; see [learners](strategies.md#learners)",
            "played": "1 for the action that a learner took",
            "at_edge": "1 if the action has the menu's highest markup, price or relief markup",
            "load_rank": "The share of the run's hours that are forecast to have less demand. Ties count half",
            "overload_mw": "The overload that honest bids would cause on the forecast",
            "sampled": "1 in an hour of the random sample, and 0 in one that `no-regret` only learned from",
        },
    ),
    "deviations": (
        ("agent", "kind", "deviation"),
        {
            "gain": "What the best bids that the search found would have added to its reward, per hour",
            "reward": "What it really got, per hour",
            "unbounded": "1 if those bids are paid the cap, or five times the dearest honest offer",
        },
    ),
}
