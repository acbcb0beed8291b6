"""A case's subsidies, contracts for difference and transmission rights, in the market's terms."""

from collections.abc import Sequence

import numpy as np

from tieline.cases.case import Case, in_service, numbers
from tieline.market.resources import Rights
from tieline.market.steps import Steps
from tieline.market.support import Support
from tieline.world.assets import AssetTable


def support_of(case: Case, steps: Steps, table: AssetTable) -> Support | None:
    units = in_service(case.generators)
    subsidy, strike_price = numbers(units, "subsidy"), numbers(units, "strike_price")
    if not subsidy.any() and np.isnan(strike_price).all():
        return None
    others = (0, len(table.id) - len(units))
    return Support(
        subsidy=np.pad(subsidy, others)[steps.asset],
        strike_price=np.pad(strike_price, others, constant_values=np.nan)[steps.asset],
        follows_cost=np.isnan([table.up_bid, table.down_bid])[:, steps.asset],
    )


def rights_of(case: Case, owners: Sequence[str]) -> Rights | None:
    """`owners` are the accounts' names after the ISO's. A name with several accounts holds its rights in the first."""
    if not len(table := case.rights):
        return None
    account = {name: number for number, name in reversed(list(enumerate(owners, start=1)))}
    return Rights(
        owner=np.array([account[name] for name in table["owner"]], dtype=np.intp),
        from_bus=case.bus_index(table["from_bus"]),
        to_bus=case.bus_index(table["to_bus"]),
        p_mw=numbers(table, "p_mw"),
    )
