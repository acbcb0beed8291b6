"""How contracts are cut, and the penalty for it."""

import numpy as np

from tieline.common.arrays import TOLERANCE_MW, Floats, Ints, ratio
from tieline.market.bids import Contracts

# A weight on a contract's total leaves the split among its sellers open. This share of it favours pro rata.
_TIE_BREAK = 1e-7


class Cuts:
    """A cut is the MW taken off a point-to-point contract, or off one seller's leg of any other.

    Buyers always lose pro rata, so every kind has the penalty `own_weight @ cut**2 + total_weight @ total**2`,
    where `total` is the sum of each contract's cuts.
    """

    def __init__(self, contracts: Contracts, leg_mw: Floats, bid_weight: Floats, free_share: Floats) -> None:
        """`bid_weight` and `free_share`, the part of its legs that may be cut, are by asset."""
        of, total = contracts.leg_contract, contracts.by_contract.total
        kind = np.array(contracts.curtailment, dtype=np.str_)
        sells, given = contracts.leg_sign > 0, ~np.isnan(contracts.leg_weight)
        share = ratio(leg_mw, total(leg_mw * sells)[of])

        # Legs by cuts: what each leg loses per MW of each cut.
        whole = (kind == "point-to-point")[of]
        key = np.where(whole, of, len(kind) + np.arange(len(of)))
        live = np.flatnonzero(sells & (leg_mw > TOLERANCE_MW))
        first = live[np.unique(key[live], return_index=True)[1]]
        alone = (sells & ~whole)[:, None]
        per_leg = np.where(alone, key[:, None] == key[first], (of[:, None] == of[first]) * share[:, None])
        room_mw = np.broadcast_to((leg_mw * free_share[contracts.leg_asset])[:, None], per_leg.shape)
        # A buyer's room is shared among the contract's cuts, as their sizes are.
        part = np.where(alone | whole[:, None], 1.0, share[first])
        upper_mw = ratio(room_mw * part, per_leg, np.inf).min(axis=0, initial=np.inf)
        kept = upper_mw > TOLERANCE_MW
        first, self.per_leg, self.upper_mw = first[kept], per_leg[:, kept], upper_mw[kept]
        self.count = len(first)

        bid = bid_weight[contracts.leg_asset]
        buyers_bid = total(bid * share * ~sells)
        weight = np.where(given, contracts.leg_weight, np.where(sells, buyers_bid[of], bid))
        stated = ratio(total(weight * leg_mw * given), total(leg_mw * given), np.nan)
        on_total = np.where(np.isnan(stated), buyers_bid, stated)
        on_total = np.where(kind == "separate-buyers", total(weight * share**2 * ~sells), on_total)
        on_total[kind == "separate-sellers"] = 0.0
        tie_break = _TIE_BREAK * on_total[of[first]] / share[first] * (share[first] < 1) * ~whole[first]
        self.own_weight = np.where(kind[of[first]] == "separate-sellers", weight[first], tie_break)
        self.alone_weight = self.own_weight + on_total[of[first]]  # were it the contract's only cut
        cut_contracts = np.unique(of[first])
        self.in_total = 1.0 * (of[first, None] == cut_contracts)
        self.total_weight = on_total[cut_contracts]

    def penalty(self, cut_mw: Floats) -> Floats:
        return np.asarray(cut_mw**2 @ self.own_weight + (cut_mw @ self.in_total) ** 2 @ self.total_weight)


class Floors:
    """A seller stays at or above what is left of its contracts: `move + headroom + freed @ cut >= 0`."""

    def __init__(self, variable: Ints, headroom_mw: Floats, freed: Floats, upper_mw: Floats) -> None:
        self.variable, self.headroom_mw, self.freed = variable, headroom_mw, freed  # `freed` is sellers by cuts
        self._upper_mw = upper_mw
        self._frees = (freed > 0).T
        self._one_each = ((freed == 0) | (freed == 1)).all() and (freed.sum(axis=1) == 1).all()
        self._one_each &= (freed.sum(axis=0) <= 1).all()

    def fitted(self, move_mw: Floats, cut_mw: Floats) -> Floats:
        """Each member's cuts, raised and then trimmed to what its sellers' moves need."""
        need_mw = np.maximum(-self.headroom_mw - move_mw[:, self.variable], 0)
        if self._one_each:
            return need_mw @ self.freed
        room_mw = self._upper_mw - cut_mw
        cut_mw = cut_mw + room_mw * self._most(need_mw - cut_mw @ self.freed.T, room_mw)
        return cut_mw * self._most(need_mw, cut_mw)

    def _most(self, wanted_mw: Floats, of_mw: Floats) -> Floats:
        """For each cut, the share of `of_mw` that gives all its sellers what they want."""
        share = np.clip(wanted_mw / np.maximum(of_mw @ self.freed.T, 1e-12), 0, 1)
        return np.asarray((share[:, None, :] * self._frees).max(axis=2, initial=0.0))
