"""Train one GENCO with Stable-Baselines3, and set its profit beside that of the best response.

Install the `rl` extra and `stable-baselines3`, then run: python examples/train_agent.py [STEPS]
"""

import sys

import numpy as np
from gymnasium.wrappers import TransformObservation, TransformReward
from stable_baselines3 import PPO

from tieline.rl import SingleMarket

EXPERIMENT = {"case": "rts24", "start": 8400, "hours": 168, "rules": {"nodal": {"mechanism": "lmp"}}}
AGENT, MAX_MARKUP = "Rowan", 2.0
# A neural network wants numbers near 1: the price is in tens, the output in hundreds and the profit in thousands.
SCALE, MONEY = np.array([1, 1, 1, 50, 500], dtype=np.float32), 10_000


def market():
    env = SingleMarket(EXPERIMENT, AGENT, max_markup=MAX_MARKUP)
    return TransformObservation(env, lambda seen: seen / SCALE, env.observation_space)


def profits(policy):
    """By hour. Nothing here is random and the hours are independent, so runs can be compared hour by hour."""
    env = market()
    seen, _ = env.reset(seed=1)
    earned, over = [], False
    while not over:
        seen, profit, _, over, _ = env.step(policy(seen))
        earned.append(profit)
    return np.array(earned)


def main(steps=30_000):
    model = PPO(
        "MlpPolicy",
        TransformReward(market(), lambda profit: profit / MONEY),
        gamma=0,
        n_steps=504,
        batch_size=84,
        seed=1,
    )
    model.learn(steps)
    grid = [
        np.array([markup, withheld, 0, 0]) for markup in np.linspace(0, 1, 11) ** 2 for withheld in (0, 0.15, 0.3, 0.5)
    ]
    table = np.array([profits(lambda _, action=action: action) for action in grid])
    earned = {
        "honest bids": table[0],
        f"PPO after {steps:,} steps": profits(lambda seen: model.predict(seen, deterministic=True)[0]),
        f"the best of {len(grid)} fixed actions": table[table.mean(axis=1).argmax()],
        "the best of them in each hour": table.max(axis=0),
    }
    for name, by_hour in earned.items():
        print(f"{AGENT} earns {by_hour.mean():,.0f} per hour with {name}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
