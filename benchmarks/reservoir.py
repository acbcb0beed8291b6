"""A year of a small grid with a seasonal reservoir, against PyPSA: python benchmarks/reservoir.py

The grid and its weather are made up. Times are CPU seconds, without imports and building the network.
"""

import logging
import warnings

import numpy as np
import pypsa
from storage import with_pypsa, with_tieline

import tieline

HOURS = 8760


def network(seed=0, hours=HOURS):
    """Snow melts into a lake in the north in early summer, and demand in the south peaks in winter."""
    rng, hour = np.random.default_rng(seed), np.arange(hours)
    season, day = np.cos(2 * np.pi * hour / hours), np.sin(2 * np.pi * (hour - 9) / 24)

    def weather(memory_hours):
        kernel = np.exp(-np.arange(5 * memory_hours) / memory_hours)
        return np.convolve(rng.normal(size=hours + len(kernel) - 1), kernel / np.linalg.norm(kernel), "valid")

    demand = 1 + 0.2 * season + 0.15 * day - 0.08 * (hour // 24 % 7 > 4) + 0.03 * weather(12)
    wind = np.clip(0.35 + 0.1 * season + 0.25 * weather(30), 0, 1)
    inflow_mw = (30 + 420 * np.exp(-(((hour / hours - 0.45) / 0.1) ** 2))) * np.exp(0.2 * weather(72))

    net = pypsa.Network()
    net.set_snapshots(hour)
    net.add("Bus", ["north", "west", "east", "south"], v_nom=380)
    for bus0, bus1, s_nom in (
        ("north", "west", 220),
        ("north", "east", 200),
        ("west", "south", 320),
        ("east", "south", 300),
    ):
        net.add("Line", f"{bus0}-{bus1}", bus0=bus0, bus1=bus1, x=20, s_nom=s_nom)
    for bus, p_mw in (("west", 120), ("east", 130), ("south", 450)):
        net.add("Load", bus, bus=bus, p_set=p_mw * demand)
    units = {
        "lignite": ("east", 200, 18),
        "coal": ("west", 180, 35),
        "gas": ("south", 250, 62),
        "oil": ("south", 300, 140),
    }
    for name, (bus, p_nom, cost) in units.items():
        net.add("Generator", name, bus=bus, p_nom=p_nom, marginal_cost=cost)
    net.add("Generator", "wind", bus="west", p_nom=350, p_max_pu=wind)
    lake = {"p_nom": 300, "p_min_pu": 0, "max_hours": 1200 * hours / HOURS, "efficiency_dispatch": 0.9}
    net.add("StorageUnit", "lake", bus="north", inflow=inflow_mw, cyclic_state_of_charge=True, **lake)
    return net


def main():
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore", FutureWarning)
    case = tieline.read_case(network())
    tieline.clear("ames5")  # imports the engine
    with_pypsa(network(hours=24))  # and PyPSA's
    best, seconds = with_pypsa(network())
    print(f"PyPSA: {best:,.0f}; {seconds:.1f} s")
    for mechanism, ideal in (("lmp", False), ("redispatch", False), ("lmp", True)):
        total, own_seconds = with_tieline(case, mechanism, ideal=ideal)
        cost = total.social_cost + total.stored_energy_cost
        name = f"{mechanism} with both benchmarks" if ideal else mechanism
        print(f"{name}: {cost:,.0f}, {cost / best - 1:+.2%}; {own_seconds / seconds:.2f} of the time")
    bound = total.hindsight_cost + total.hindsight_stored_cost
    print(f"hindsight: {bound:,.0f}, {bound / best - 1:+.2%}")


if __name__ == "__main__":
    main()
