"""`tieline site` beside simulating every place, in CPU time: python benchmarks/siting.py"""

import time

import tieline


def timed(best, **settings):
    started = time.process_time()
    sites = tieline.site("demo", devices=["drr", "upfc"], best=best, set=settings, workers=1)
    return sites, time.process_time() - started


if __name__ == "__main__":
    timed(1, hours=24, replications=1)  # so that neither pays for the imports
    (few, seconds), (every, all_seconds) = timed(3), timed(1000)
    print(f"Screened: {seconds:.0f} s. Every place: {all_seconds:.0f} s. Ratio {seconds / all_seconds:.2f}")
    for sites in (few, every):
        print(sites[sites["rank"] <= 3].round(1).to_string(index=False))
