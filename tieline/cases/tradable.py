"""What a case needs for a market, beyond what it needs for a power flow."""

from collections.abc import Iterator

import pandas as pd

from tieline.cases.build import UNREAD
from tieline.cases.case import Case, flags, in_service
from tieline.common.errors import InputError, Problem


def require_market(case: Case) -> None:
    """With nothing to sell or nothing to buy, every rule would cost 0 and seem to have run well."""
    units, loads, bids = map(in_service, (case.generators, case.loads, case.demand_bids))
    two_way = units["min_profile"].isin(case.profiles.columns[(case.profiles < 0).any()])
    lacking = []
    if not (units["p_max_mw"] > 0).any():
        lacking.append("no generators")
    if not (loads["p_mw"].any() or bids["p_mw"].any() or ((units["p_min_mw"] < 0) | two_way).any()):
        lacking.append("no demand")
    if lacking:
        cause = f"it has {' and '.join(lacking)}, so there is no market to clear"
        fix = "A market needs a generator and a load or demand bid, each in service and above 0 MW."
        unread = [note for note in case.notes if note.cause == UNREAD]
        raise InputError(Problem(cause, case.name, fix=fix), *unread)


def require_paths(case: Case) -> None:
    """A zonal pool can only trade what a branch or a link could deliver."""
    fix = "Add a row to links to carry it, and remove the transfer."
    problems = [
        Problem("no branch or link joins these zones", case.name, place, fix)
        for place, islands, linked in _transfers(case)
        if not islands and not linked
    ]
    if problems:
        raise InputError(*problems)


def transfer_notes(case: Case) -> Iterator[Problem]:
    for place, islands, _ in _transfers(case):
        if not islands:
            yield Problem("only links join these zones, so their limits apply and this one does not", case.name, place)
        elif islands > 1:
            yield Problem(f"the zones meet on {islands} islands, and each gets the whole limit", case.name, place)


def _transfers(case: Case) -> Iterator[tuple[str, int, bool]]:
    """Each transfer between live zones: its place, how many islands hold both, and whether a link joins theirs."""
    zone, live = case.buses["zone"], flags(case.buses, "in_service")
    island = pd.Series(case.network().island, case.buses.index)
    islands = {name: set(own) for name, own in island[live].groupby(zone[live])}
    links = in_service(case.links)
    joined = list(zip(island[links["from_bus"]], island[links["to_bus"]], strict=True))
    joined += [ends[::-1] for ends in joined]
    for source, sink, limit_mw in case.transfers[["from_zone", "to_zone", "limit_mw"]].itertuples(index=False):
        if limit_mw > 0 and source in islands and sink in islands:
            linked = any(start in islands[source] and end in islands[sink] for start, end in joined)
            yield f"transfers, '{source}' to '{sink}'", len(islands[source] & islands[sink]), linked
