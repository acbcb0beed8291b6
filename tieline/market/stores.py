"""What ties a store's hours together: the energy that it holds."""

from dataclasses import dataclass, fields, replace

import numpy as np

from tieline.common.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Stores:
    """Each store has two steps in the market: one that charges, and one that discharges."""

    charge: Ints
    discharge: Ints
    charge_mw: Floats
    discharge_mw: Floats
    capacity_mwh: Floats
    initial_mwh: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    cost: Floats  # per MWh delivered

    def __len__(self) -> int:
        return len(self.charge)

    def only(self, which: Ints) -> "Stores":
        """Some of them, with their steps numbered from 0."""
        own = {field.name: getattr(self, field.name)[which] for field in fields(self)}
        return replace(Stores(**own), charge=2 * np.arange(len(which)), discharge=2 * np.arange(len(which)) + 1)

    def room_mw(self, stored_mwh: Floats) -> tuple[Floats, Floats]:
        """The most that each can take in an hour, and the most that it can give."""
        return (
            np.minimum(self.charge_mw, (self.capacity_mwh - stored_mwh) / self.charge_efficiency),
            np.minimum(self.discharge_mw, stored_mwh * self.discharge_efficiency),
        )

    def saleable_mwh(self, hours_left: int | Ints) -> Floats:
        """The most that each could still sell before the run ends. Energy beyond that is worth nothing to the run."""
        return np.asarray(np.multiply.outer(hours_left, self.discharge_mw / self.discharge_efficiency))

    def worth(self, stored_mwh: Floats, value: Floats, hours_left: int | Ints) -> Floats:
        """Of all that they hold, as the plan, the benchmark and the comparison count it."""
        return np.asarray(np.minimum(stored_mwh, self.saleable_mwh(hours_left)) @ value)

    def after(self, stored_mwh: Floats, output_mw: Floats) -> Floats:
        drawn_mwh = np.where(output_mw < 0, output_mw * self.charge_efficiency, output_mw / self.discharge_efficiency)
        return np.clip(stored_mwh - drawn_mwh, 0, self.capacity_mwh)
