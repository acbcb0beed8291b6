"""The two searches: Tieline's, on linear flows, and the paper's, on whole power flows."""

from dataclasses import replace

import numpy as np

from tieline.common.arrays import ROUND_OFF_MW, Floats, Ints
from tieline.grid.ac_batch import BatchAc
from tieline.market.mechanisms.de.evolution import Evolved, Score, evolve, rand_1_bin, towards_best
from tieline.market.mechanisms.de.local import MW_PER_PU, Local, Rows, banded_buses, beyond_band_pu
from tieline.market.mechanisms.de.seeding import MeritOrder, Seeding
from tieline.market.program.formulation import IDLE_PRICE

_AC_MARGIN_MW = 0.02  # kept clear of each limit, for what a first-order flow gets wrong
_FRESH_LIMITS = 30
_NUDGE = 0.02  # of a member's largest move
_ROUNDS = 6
_PATIENCE = 10
_TOLERANCE = 1e-3


def search(
    local: Local, seeding: Seeding, random: np.random.Generator, warm: Floats, size: int | None, generations: int
) -> Evolved:
    """Evolve against the limits that matter, and again if the winner breaks another. `warm` joins the population."""
    size, merit = size or 48, MeritOrder(local)
    margin_mw = 0.0 if local.flow.ac is None else _AC_MARGIN_MW
    warm = np.clip(warm, local.lower, local.upper)
    watched = _worst(local, local.excess_mw(warm).max(axis=0) + margin_mw)
    scale = float(np.ptp(np.percentile(merit.price, [25, 75]))) + 1 if len(merit.price) else 1.0
    done = 0
    for _ in range(_ROUNDS):
        for _ in range(_ROUNDS):
            rows = local.rows(watched, margin_mw)
            points = seeding(merit, rows, scale, random)
            excess_mw = local.excess_mw(points[len(points) // 2 :].mean(axis=0)).max(axis=0)
            excess_mw[watched] = 0
            if not len(fresh := _worst(local, excess_mw)):
                break
            watched = np.concatenate([watched, fresh])
        first = np.clip(_first_population(points, warm, size, random), local.lower, local.upper)
        propose = towards_best(random, local.lower, local.upper)
        found = evolve(first, linear_score(local, rows), propose, generations, patience=_PATIENCE, tolerance=_TOLERANCE)
        done, warm = done + found.generations, found.members[:1]
        excess_mw = local.excess_mw(found.members[0])
        excess_mw[watched] = 0
        if found.violation or not len(fresh := _worst(local, excess_mw)):
            break
        watched = np.concatenate([watched, fresh])
    return replace(found, generations=done)


def linear_score(local: Local, rows: Rows) -> Score:
    slope, level_mw, lower_mw, upper_mw = rows

    def score(x: Floats) -> tuple[Floats, Floats, Floats]:
        x, imbalance_mw = local.repaired(x, local.surplus_mw(x))
        flow_mw = x @ slope + level_mw
        violation = np.maximum(np.maximum(flow_mw - upper_mw, lower_mw - flow_mw), 0).sum(axis=1) + imbalance_mw
        moved_mw = np.abs(x[:, : local.problem.moves]).sum(axis=1)
        return x, local.problem.cost(x) + IDLE_PRICE * moved_mw, violation * (violation > ROUND_OFF_MW)

    return score


def _worst(local: Local, excess_mw: Floats) -> Ints:
    """The most broken limits, one to a flowgate."""
    broken = np.flatnonzero(excess_mw > ROUND_OFF_MW)
    broken = broken[np.argsort(-excess_mw[broken], kind="stable")]
    first = np.unique(broken % local.model.network.gate_count, return_index=True)[1]
    return broken[np.sort(first)][:_FRESH_LIMITS]


def _first_population(points: Floats, warm: Floats, size: int, random: np.random.Generator) -> Floats:
    """The warm points, then blends of a few seed points each, mostly late ones."""
    flat = points.reshape(-1, points.shape[-1])
    picks = (len(flat) * random.random((size, 3)) ** 0.5).astype(np.intp)
    blends = np.einsum("mk,mkv->mv", random.dirichlet([0.5] * 3, size), flat[picks])
    # Evolution never moves a variable on which all members agree, so every other member gets one nudged.
    nudged = np.arange(0, size, 2)
    nudge_mw = _NUDGE * np.abs(blends[nudged]).max(axis=1) * random.standard_normal(len(nudged))
    blends[nudged, random.integers(blends.shape[1], size=len(nudged))] += nudge_mw
    return np.vstack([warm, blends])[:size]


def printed_search(local: Local, random: np.random.Generator, size: int | None, generations: int) -> Evolved:
    """Uniform draws, DE/rand/1/bin and a fixed run. Each island's slack closes its balance, losses included."""
    problem, flow, free = local.problem, local.flow, np.flatnonzero(~local.closing)
    batch = None if flow.ac is None else BatchAc(flow.ac, mva=local.mva)
    network, banded = local.model.network, banded_buses(problem, flow)
    in_island = 1.0 * (network.island[:, None] == np.arange(network.island_count))

    def judged(u: Floats) -> tuple[Floats, Floats]:
        x = np.tile(local.at, (len(u), 1))
        x[:, free] = u
        x, violation = local.repaired(x, local.surplus_mw(x))
        if batch is None:
            violation = violation + np.maximum(local.excess_mw(x), 0).sum(axis=1)
        else:
            terminal_mw = problem.terminal_mw(x)
            flows = batch.solve(terminal_mw)
            x, violation = local.repaired(x, terminal_mw[:, : network.bus_count] @ in_island - flows.loss_mw)
            violation += np.maximum(local.limits.excess_mw(flows.loading), 0).sum(axis=1)
            violation += MW_PER_PU * beyond_band_pu(problem, banded, flows.voltage_pu)
            violation[~flows.solved] = np.inf
        return x, violation * (violation > ROUND_OFF_MW)

    def score(u: Floats) -> tuple[Floats, Floats, Floats]:
        x, violation = judged(u)
        return u, problem.cost(x), violation

    lower, upper = local.lower[free], local.upper[free]
    first = random.uniform(lower, upper, (size or 10 * max(len(free), 1), len(free)))
    found = evolve(first, score, rand_1_bin(random, lower, upper), generations if len(free) else 0)
    return replace(found, members=judged(found.members)[0])
