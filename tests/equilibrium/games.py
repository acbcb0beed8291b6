"""Small random games, and each agent's best reply by running the market itself on a fine grid of bids.

`python -m tests.equilibrium.games FIRST_SEED COUNT [--commitment]` holds the verdict against that.
"""

import argparse
import tempfile
from dataclasses import replace
from typing import NamedTuple

import numpy as np

import tieline
from tests.building import Run, case_of

CAP, PLAYERS = 120, ("g0", "g1", "g2")
RULES = (
    {"mechanism": "lmp"},
    {"mechanism": "redispatch", "payment": "bid"},
    {"mechanism": "redispatch", "payment": "marginal"},
    {"mechanism": "redispatch"},
)


def random_game(seed, *, commitment):
    """Three learners and an honest unit at each bus of a triangle, with steady demand."""
    rng, buses = np.random.default_rng(seed), ["a", "b", "c"]
    units = [
        {"generator": name, "bus": rng.choice(buses), "p_max_mw": rng.integers(20, 70), "cost": rng.integers(10, 45)}
        for name in PLAYERS
    ]
    for unit in units if commitment else ():
        unit |= {"p_min_mw": rng.integers(0, 15), "no_load_cost": rng.integers(0, 60)}
    units += [{"generator": bus, "bus": bus, "p_max_mw": 200, "cost": rng.integers(35, 70)} for bus in buses]
    lines = [
        {"branch": a + b, "from_bus": a, "to_bus": b, "x": rng.uniform(0.05, 0.2), "limit_mw": rng.integers(20, 70)}
        for a, b in ("ab", "bc", "ca")
    ]
    loads = [{"load": f"at {bus}", "bus": bus, "p_mw": rng.integers(40, 110)} for bus in "bc"]
    settings = (
        {"commitment": {"enabled": True, "reserve": 0, "look_ahead_hours": 0, "mip_gap": 0}} if commitment else {}
    )
    case = case_of(buses={"bus": buses}, branches=lines, generators=units, loads=loads)
    return case, RULES[seed % len(RULES)] | {"price_cap": CAP}, settings


def bids_of(honest, label):
    """From a label of the table `regret`, such as "withholding 0.2, least price 39.99"."""
    fields = {name: float(value) for name, _, value in (part.rpartition(" ") for part in label.split(", ")) if name}
    price = fields.get("price", honest.price * (1 + fields.get("markup", 0)))
    relief = fields.get("relief markup", 0) * honest.price
    return replace(
        honest,
        upper_mw=honest.upper_mw * (1 - fields.get("withholding", 0)),
        price=0 * honest.price
        + np.maximum(np.minimum(price, fields.get("most price", np.inf)), fields.get("least price", -np.inf)),
        up_price=np.maximum(honest.up_price + relief, fields.get("least up price", -np.inf)),
        down_price=np.maximum(honest.down_price + relief, fields.get("least down price", -np.inf)),
    )


class Scripted(tieline.Strategy):
    class Options(tieline.Options):
        labels: tuple[str, ...]

    def bid(self, honest, news):
        return bids_of(honest, self.options.labels[news.hour])


def grid(rule, step):
    prices = [*np.arange(0, 75, step) - 0.01, CAP]
    labels = [f"price {price}" for price in prices]
    labels += [f"withholding {share}{offer}" for share in np.arange(0.02, 1, step / 25) for offer in ("", ", price 0")]
    if rule.get("payment", "cost") != "cost":
        labels += [f"least up price {price}{offer}" for price in prices for offer in ("", f", price {CAP}")]
        labels += [f"least down price {-price}{offer}" for price in prices for offer in ("", ", price 0")]
    return labels


def profits(game, labels_by_agent):
    """Hours by players. Under commitment each hour is a run of its own, so that it is planned on its own bids."""
    case, rule, settings = game
    count = len(labels_by_agent[PLAYERS[0]])
    runs = []
    for hours in [slice(at, at + 1) for at in range(count)] if settings else [slice(None)]:
        named = {name: {"strategy": Scripted, "labels": labels[hours]} for name, labels in labels_by_agent.items()}
        run = Run(case, rule, hours=1 if settings else count, agents={"named": named}, ideal=False, **settings)
        runs.append(run.of_agents("profit")[list(PLAYERS)].to_numpy())
    return np.vstack(runs)


class Judged(NamedTuple):
    verdict: str
    gain_share: float  # the largest gain of one agent from a fixed bid, as a share of all the learners' profit


def judged(seed, *, commitment, grow_menu=True):
    game = case, rule, settings = random_game(seed, commitment=commitment)
    learning_hours, counted = (72, 96) if commitment else (60, 40)
    learner = {"strategy": "no-regret", "grow_menu": grow_menu, "learning_hours": learning_hours, "load_levels": 1}
    experiment = settings | {
        "case": case,
        "rules": {"rule": rule},
        "agents": {"named": dict.fromkeys(PLAYERS, learner)},
    }
    experiment |= {"seed": seed, "hours": 2 * learning_hours + counted, "warm_up_hours": 2 * learning_hours}
    with tempfile.TemporaryDirectory() as folder:
        results = tieline.run(experiment | {"ideal": False, "report": False, "record": []}, f"{folder}/run", workers=1)
        verdict, played = (
            tieline.compare(results).summary["convergence"][0],
            results.table("regret", sampled=1, played=1),
        )
    profiles = played.pivot(index="hour", columns="agent", values="action").value_counts(normalize=True).head(3)
    labels, gains, total = grid(rule, 1 if commitment else 0.25), 0, 0
    for profile, share in (profiles / profiles.sum()).items():
        as_played = dict(zip(PLAYERS, profile, strict=True))
        earned = profits(game, {name: [label] for name, label in as_played.items()})[0]
        others = {name: [label] * len(labels) for name, label in as_played.items()}
        replies = np.array([profits(game, others | {name: labels})[:, at] for at, name in enumerate(PLAYERS)])
        gains, total = gains + share * (replies - earned[:, None]), total + share * earned.sum()
    return Judged(verdict, max(gains.max(), 0) / max(total, 1))


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.equilibrium.games", description=__doc__)
    parser.add_argument("first_seed", type=int)
    parser.add_argument("count", type=int)
    parser.add_argument("--commitment", action="store_true")
    arguments, found = parser.parse_args(), []
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.count):
        found.append(judged(seed, commitment=arguments.commitment, grow_menu=seed % 5 > 0))
        print(f"seed {seed}: {found[-1].verdict}, the best reply gains {found[-1].gain_share:.2%}", flush=True)
    settled, true = (
        [one for one in found if one.verdict == "settled"],
        [one for one in found if one.gain_share <= 0.005],
    )
    print(f"{len(settled)} settled, of which {sum(one.gain_share > 0.01 for one in settled)} leave over 1%")
    print(
        f"{len(true)} leave under 0.5%, of which {sum(one.verdict != 'settled' for one in true)} are not called settled"
    )


if __name__ == "__main__":
    main()
