"""A case as arrays, and what happens to every rule alike: demand, outages and the DRRs' states."""
