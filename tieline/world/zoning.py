"""A rule's zones and pool on a case."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from tieline.cases.case import Case, in_service, numbers
from tieline.cases.tradable import require_paths
from tieline.cases.zones import shift_keys, with_transfers, with_zones
from tieline.common.arrays import Bools, Floats
from tieline.common.errors import InputError, Problem, suggest
from tieline.market.bids import Bids
from tieline.market.market import Market
from tieline.market.pool.domain import DomainInputs
from tieline.market.pool.flow_based import DerivedZonalPool, FlowBasedPool
from tieline.market.pool.merit_order import Pool
from tieline.market.pool.zones import TransferLimit, Zones
from tieline.market.rules import MarketRules, Transfer
from tieline.world.assets import profile_columns


class Zoning:
    """Without `rules`, it has the case's zones, and a single pool that takes no notice of them."""

    def __init__(
        self, case: Case, honest_bids: Callable[[Floats, Floats, Floats], Bids], rules: MarketRules | None = None
    ) -> None:
        self._rules = rules = rules or MarketRules()
        case = case_under(case, rules)
        bus_zone, ids = pd.factorize(case.buses["zone"].mask(case.buses["zone"] == ""))
        transfers: list[TransferLimit] = []
        if rules.pool == "zonal":
            require_paths(case)
            table = case.transfers
            ends = (ids.get_indexer(pd.Index(table[column])).tolist() for column in ("from_zone", "to_zone"))
            limits = numbers(table, "limit_mw").tolist(), profile_columns(case, table["limit_profile"]).tolist()
            transfers = list(map(TransferLimit, *ends, *limits))
        self.zones = Zones(tuple(ids.tolist()), bus_zone, tuple(transfers))
        self._inputs = None
        if rules.has_domain:
            self._inputs = DomainInputs(rules, self.zones, shift_keys(case), listed_lines(case, rules), honest_bids)

    def pool(self, market: Market) -> Pool:
        if self._inputs is None:
            return Pool(market, self.zones if self._rules.pool == "zonal" else None)
        return (DerivedZonalPool if self._rules.pool == "zonal" else FlowBasedPool)(market, self._inputs)


def case_under(case: Case, rules: MarketRules, file: str = "", key: str = "") -> Case:
    """With the rule's own zones and transfers. Derived ones are between zones that a line joins, at no limit yet."""
    if rules.zones is not None:
        case = with_zones(case, rules.zones, file, f"{key}.zones")
    if rules.transfers == "derived":
        lines, zone = in_service(case.branches), case.buses["zone"]
        borders = {(a, b) for a, b in zip(zone[lines["from_bus"]], zone[lines["to_bus"]], strict=True) if a != b}
        ends = sorted(borders | {(b, a) for a, b in borders})
        return with_transfers(case, [Transfer(from_zone=a, to_zone=b, limit_mw=0).model_dump() for a, b in ends])
    if rules.transfers is not None:
        return with_transfers(case, [one.model_dump() for one in rules.transfers], file, f"{key}.transfers")
    return case


def listed_lines(case: Case, rules: MarketRules, file: str = "", key: str = "") -> Bools | None:
    """By flowgate, if the rule lists its critical lines."""
    if not isinstance(rules.critical_lines, tuple):
        return None
    ids, place = [*case.branches.index, *case.interfaces.index], f"{key}.critical_lines"
    try:
        listed = [name if name in ids else case.branch_id(name) for name in rules.critical_lines]
    except LookupError as error:
        raise InputError(Problem(error.args[0], file, place, "Use an id.")) from None
    if unknown := [name for name in listed if name not in ids]:
        cause = f"there is no branch or interface '{unknown[0]}'"
        raise InputError(Problem(cause, file, place, suggest(unknown[0], ids[:2000])))
    return np.isin(ids, listed)
