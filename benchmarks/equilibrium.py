"""Time to an equilibrium, and the regret left: python benchmarks/equilibrium.py [rts24|two-node|speed RELEASE].

RELEASE is the folder of an earlier release's source, which `speed` sets beside this one.
"""

import statistics
import sys
import tempfile

from release import beside

import tieline

RULES = {"lmp": {"mechanism": "lmp"}, "as-bid": {"mechanism": "redispatch", "payment": "bid"}}
QUIET = {"ideal": False, "report": False, "record": []}
ROUNDS = 3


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
    """With `grow_menu` and nothing else set. Honest bids give 10,000 MW at a price of 50."""
    rules = {"market-based": {"mechanism": "redispatch", "payment": "marginal"}}
    for seed in range(1, 6):
        settings = {"case": "two-node", "seed": seed, "hours": 48, "regret_hours": 0, "rules": rules}
        hours, _ = run(settings | {"agents": {"genco": {"strategy": "no-regret", "grow_menu": True}}})
        moved_mw, price, relief = hours[["redispatch_mwh", "pool_price", "relief_cost"]][24:].mean()
        print(
            f"seed {seed}: {moved_mw:,.0f} MW of redispatch, price {price:.1f}, relief cost {relief:,.0f}", flush=True
        )


def speed(release):
    """Four winter weeks in which every GENCO of `rts24` learns on the default menu."""

    settings = QUIET | {"case": "rts24", "start": 8064, "hours": 672, "regret_hours": 0}
    for name, rule in RULES.items():
        experiment = settings | {"agents": {"genco": {"strategy": "no-regret"}}, "rules": {"rule": rule}}
        rounds = [beside(release, experiment) for _ in range(ROUNDS)]
        ratio = statistics.median(before["seconds"] / now["seconds"] for before, now in rounds)
        before, now = rounds[0]
        print(f"{name}: {ratio:.1f} times as fast, and the social cost differs by {now['cost'] - before['cost']:.2f}")


if __name__ == "__main__":
    part, *arguments = sys.argv[1:] or ["rts24"]
    {"rts24": rts24, "two-node": two_node, "speed": speed}[part](*arguments)
