"""Time to an equilibrium, and the regret left: python benchmarks/equilibrium.py [rts24|two-node]."""

import sys
import tempfile

import tieline

RULES = {"lmp": {"mechanism": "lmp"}, "as-bid": {"mechanism": "redispatch", "payment": "bid"}}
QUIET = {"ideal": False, "report": False, "record": []}


def run(experiment):
    with tempfile.TemporaryDirectory() as folder:
        results = tieline.run(QUIET | experiment, f"{folder}/run", workers=1)
        return results.hours, tieline.compare(results)


def rts24():
    players = {
        "truthful": {"strategy": "truthful"},
        "random": {"strategy": "q-learning", "exploration": 1},
        "no-regret": {"strategy": "no-regret"},
    }
    for name, entry in players.items():
        settings = {"case": "rts24", "hours": 2000, "warm_up_hours": 1000, "agents": {"genco": entry}, "rules": RULES}
        _, comparison = run(settings | {"regret_hours": 240 if name == "no-regret" else 60})
        for row in comparison.summary.to_dict("records"):
            low, high = row["regret_low"], row["regret_high"]
            print(
                f"{name}, {row['rule']}: regret {row['regret']:,.0f} ({low:,.0f} to {high:,.0f}),"
                f" {row['regret'] / row['genco_profit']:.2%} of the GENCOs' profit, {row['convergence']};"
                f" {row['cpu_seconds']:.0f} s"
            )


def two_node():
    entry = {"strategy": "no-regret", "markups": [0], "prices": [0, 20, 30, 40, 60, 80], "relief_markups": [0]}
    rules = {"market-based": {"mechanism": "redispatch", "payment": "marginal"}}
    for seed in range(1, 6):
        settings = {"case": "two-node", "seed": seed, "hours": 60, "regret_hours": 0, "rules": rules}
        hours, _ = run(settings | {"agents": {"genco": entry | {"learning_hours": 40}}})
        moved_mw, price, relief = hours[["redispatch_mwh", "pool_price", "relief_cost"]][40:].mean()
        print(f"seed {seed}: {moved_mw:,.0f} MW of redispatch, price {price:.1f}, relief cost {relief:,.0f}")


if __name__ == "__main__":
    for name in sys.argv[1:] or ("rts24", "two-node"):
        {"rts24": rts24, "two-node": two_node}[name]()
