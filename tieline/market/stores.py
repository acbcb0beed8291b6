"""What ties a store's hours together: the energy that it holds."""

from dataclasses import dataclass, fields, replace

import numpy as np

from tieline.common.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Stores:
    """Each store has two steps in the market: one that charges, and one that discharges.

    One with inflow has a third. In an hour in which it would overflow, the second step sells the overflow, and the
    third draws it down. In other hours, and in a plan, the third is empty.
    """

    charge: Ints
    discharge: Ints
    has_drawdown: Bools
    charge_mw: Floats
    discharge_mw: Floats
    capacity_mwh: Floats
    initial_mwh: Floats  # as the case has it; a cyclic store's comes from the coarse plan
    charge_efficiency: Floats
    discharge_efficiency: Floats
    cost: Floats  # per MWh delivered
    retention: Floats  # the share of its energy that is still there an hour later
    inflow_mw: Floats  # rows of the profiles by stores
    final_mwh: Floats  # the least that it should hold when the run ends
    cyclic: Bools
    long_term: Bools  # a coarse plan over the whole run values its energy

    def __len__(self) -> int:
        return len(self.charge)

    def only(self, which: Ints) -> "Stores":
        """Some of them, with their steps numbered from 0."""
        own = {field.name: getattr(self, field.name)[..., which] for field in fields(self)}
        count = 2 + self.has_drawdown[which]
        return replace(Stores(**own), charge=count.cumsum() - count, discharge=count.cumsum() - count + 1)

    @property
    def last(self) -> Ints:
        """Each one's highest step."""
        return self.discharge + self.has_drawdown

    def given_mw(self, mw: Floats) -> Floats:
        """What each discharges, from a schedule by step."""
        return mw[..., self.discharge] + mw[..., self.last] * self.has_drawdown

    def output_mw(self, mw: Floats) -> Floats:
        return mw[..., self.charge] + self.given_mw(mw)

    def overflow_mw(self, idle_mwh: Floats) -> Floats:
        """What each could sell of the inflow that it has no room for."""
        return np.asarray(np.maximum(idle_mwh - self.capacity_mwh, 0) * self.discharge_efficiency * self.has_drawdown)

    def inflow_in(self, hours: range | int) -> Floats:
        return np.asarray(self.inflow_mw[np.asarray(hours) % len(self.inflow_mw)])

    def if_idle(self, stored_mwh: Floats, inflow_mw: Floats | float = 0.0) -> Floats:
        """What each would hold after an hour without trade or spill."""
        return stored_mwh * self.retention + inflow_mw

    def room_mw(self, idle_mwh: Floats, least_mwh: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """The most that each can take in an hour without spilling, and the most that it can give."""
        return (
            np.minimum(self.charge_mw, np.maximum(self.capacity_mwh - idle_mwh, 0) / self.charge_efficiency),
            np.minimum(self.discharge_mw, np.maximum(idle_mwh - least_mwh, 0) * self.discharge_efficiency),
        )

    def saleable_mwh(self, hours_left: int | Ints) -> Floats:
        """The most that each could still sell before the run ends. Energy beyond that is worth nothing to the run."""
        return np.asarray(np.multiply.outer(hours_left, self.discharge_mw / self.discharge_efficiency))

    def drawn_mwh(self, output_mw: Floats) -> Floats:
        return np.where(output_mw < 0, output_mw * self.charge_efficiency, output_mw / self.discharge_efficiency)

    def after(self, idle_mwh: Floats, output_mw: Floats) -> Floats:
        return np.clip(idle_mwh - self.drawn_mwh(output_mw), 0, self.capacity_mwh)
