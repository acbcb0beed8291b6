"""The result tables: every column and its meaning. Money is in the case's currency, per hour."""

# Every table starts with these. `point` is 0 without a sweep.
KEYS = ("point", "rule", "replication", "hour")

HOURS = {
    "status": "`ok`, `solver_failed` or `power_flow_failed`. A failed hour's numbers are null in every table",
    "remark": "Why the hour failed, or how a mechanism's search ended",
    "congested": "The pool's schedule broke a limit",
    "pool_price": "The pool's price; with islands or zones, weighted by demand",
    "mean_price": "The price that energy is settled at, weighted by demand",
    "demand_mwh": "Asked for by loads and demand bids",
    "social_cost": "The sum of the next four; it leaves out all transfers",
    "production_cost": "True cost of generators and storage; under commitment, with start-up and no-load costs",
    "drr_cost": "True cost of delivered demand response",
    "unserved_cost": "Value of shed load and of demand bids not served",
    "penalty_cost": "The penalties on overload and spill",
    "ideal_cost": "The least social cost of this hour taken alone, with true costs and all resources",
    "relief_cost": "Net payments by the ISO for relief, DRRs and the last resort",
    "last_resort_cost": "The last resort's part of that",
    "redispatch_mwh": "Moved up by relief mechanisms: generators, storage and demand bids",
    "last_resort_mwh": "Moved by the last resort, shedding included: the largest of up, down and on links",
    "shed_mwh": "Firm demand not served",
    "spill_mwh": "Output that could be neither used nor turned down",
    "curtailed_mwh": "Renewable output available but not produced",
    "overload_mw": "Left at the end, summed over limits",
    "loss_mwh": "Lost in branches and drawn by shunts, under AC",
    "voltage_violations": "Buses outside their voltage band, under AC",
    "drr_called_mwh": "Called from DRRs",
    "drr_delivered_mwh": "Delivered by them",
    "contract_mwh": "Traded under contracts",
    "contract_cut_mwh": "Cut from contracts, as nominated",
    "consumer_payment": "All that DISCOs paid, less all that they were paid",
    "congestion_rent": "What price differences earn the ISO, without the loss surplus",
    "usage_charges": "Charged to transactions by a mechanism",
    "uplift": "Make-whole payments, due in each day's last hour",
    "iso_balance": "The ISO's cash",
    "genco_profit": "Cash less true cost, of all GENCOs",
    "disco_profit": "Value of served demand less payments, of all DISCOs",
    "aggregator_profit": "Cash less true cost, of all aggregators",
    "storage_profit": "Cash less true cost, of all storage",
    "markup": "Accepted generation at offer prices over the same at true cost, less 1",
    "hhi": "Herfindahl-Hirschman index of GENCOs' output, up to 10,000",
    "stored_energy_cost": "The worth of the stored energy used up; negative while stores fill. Comparisons add it",
    "hindsight_cost": "This hour's part of the least social cost over all hours; null unless hours are coupled",
    "hindsight_stored_cost": "The `stored_energy_cost` of that benchmark",
    "own_ideal_cost": "`ideal_cost` with only the DRRs and UPFCs that this rule may use",
    "own_hindsight_cost": "The same for `hindsight_cost` plus `hindsight_stored_cost`",
    "late_mwh": "Moved by generators and storage in real time, up and down, after their orders",
    "balancing_cost": "The extra true cost of those moves; it is part of `production_cost`",
    "late_cost": "What the DRRs' shortfall added to the ISO's payments to others, in real time",
    "late_charges": "The part of that which the aggregators paid",
    "upfc_mwh": "Pushed by UPFCs, either way",
    "discharged_mwh": "Given by storage",
}
# These are worked out apart from the rules.
BENCHMARKS = ("ideal_cost", "hindsight_cost", "hindsight_stored_cost", "own_ideal_cost", "own_hindsight_cost")

# For each detail table: the columns that name a row within an hour, and then its numbers.
DETAILS = {
    "prices": (
        ("bus",),
        {
            "price": "Of energy at the bus; null where nothing can trade",
            "energy": "The island's demand-weighted mean price",
            "congestion": "The part due to limits",
            "loss": "The part due to marginal losses",
        },
    ),
    "flows": (
        ("branch",),
        {
            "scheduled_mw": "At the from end, before relief",
            "flow_mw": "At the from end, at the end of the hour",
            "limit_mw": "The hour's rating; infinite if there is none",
            "loading": "Share of the rating used; under AC at the heavier end, in MW or MVA",
            "shadow_price": "What one more MW of its ratings saves in the rule's own program; null if it has none",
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
            "shadow_price": "As for a branch",
        },
    ),
    "limits": (
        ("limit", "kind", "outage"),
        {
            "scheduled_mw": "The flow that it bounds, before relief; under N-1, after the outage",
            "flow_mw": "The same at the end of the hour",
            "limit_mw": "Its rating in that hour and direction",
            "overload_mw": "How far the pool's schedule was beyond it",
            "binds": "It held the rule's program back; or, if there is none, a congested hour ends within 0.1% of it",
            "shadow_price": "What one more MW of it saves in the rule's own program; null if it has none",
            "rent": "The shadow price times the flow, if energy is settled at nodal prices",
            "relief_cost": "Its share of the hour's, by overload times shadow price, or else by overload alone",
        },
    ),
    "zones": (
        ("zone",),
        {
            "price": "The mean of its buses' prices, weighted by demand",
            "demand_mwh": "Asked for by its demand bids, and by its loads whose `p_mw` is positive",
        },
    ),
    "accounts": (
        ("agent", "kind"),
        {
            "cash": "Received; it sums to zero each hour, the ISO included",
            "profit": "Cash less true cost; for a DISCO, plus the value of served demand",
            "energy_mwh": "Injected; negative for demand",
            "relief_profit": "Paid for relief and by the last resort, less the true cost of those moves",
            "offer_price": "Mean price of its offers or demand bids, weighted by capacity",
            "honest_price": "The same, had it bid truthfully",
        },
    ),
    "dispatch": (
        ("asset", "kind"),
        {
            "scheduled_mw": "Injected in the pool's schedule; negative for demand",
            "output_mw": "Injected at the end of the hour",
            "stored_mwh": "In a store at the end of the hour",
            "committed": "1 if a generator is on and 0 if off, under commitment",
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
            "at_edge": "1 if the action has the menu's highest markup or price",
            "load_rank": "The share of the run's hours that are forecast to have less demand",
            "sampled": "1 in an hour of the random sample, and 0 in one that `no-regret` only learned from",
        },
    ),
}
