"""The plug-in interface: a mechanism takes an `Hour` and returns an `Outcome`."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

from tieline.common.arrays import Floats
from tieline.common.options import Options as BaseOptions
from tieline.market.hour import Hour
from tieline.market.program.prices import Prices, ShadowPrices


@dataclass(frozen=True, eq=False)
class Outcome:
    """A mechanism's answer. The ISO rechecks it, and the last resort corrects whatever is unsound.

    Output on a DRR's step is a call. The ISO then fixes every DRR at what it delivers and asks again, from the
    same schedule; the second answer stands. With `[real_time]` it fixes them at the call, and they deliver later.
    """

    schedule_mw: Floats
    paid: Floats | None = None  # by step: from the ISO to the owner, for moving
    prices: Prices | None = None  # given: the whole schedule is settled at these, in place of the pool
    relief_price: Floats | None = None  # by bus, if moves are paid at published prices
    charged: Floats | None = None  # by step: from the owner to the ISO
    contract_mw: Floats | None = None  # by leg, if any was cut
    status: str = ""  # how its search ended, if that is worth recording
    details: Mapping[str, Any] = field(default_factory=dict)  # for `tieline clear` and `tieline explain`
    ordered_mw: Floats | None = None  # with `[real_time]`: where units await the delivery, if not at `schedule_mw`
    shadow_prices: ShadowPrices | None = None  # of its own program, as `relieve` gives them


class Mechanism(ABC):
    """Subclass it, with a nested `Options` model if it has options.

    Attributes that hold plain data (numbers, text, arrays, random generators, and lists or dicts of them) are kept
    across checkpoints. Name any other attribute in `transient`: it is then whatever `__init__` makes of it.
    """

    Options: ClassVar[type[BaseOptions]] = BaseOptions
    transient: ClassVar[tuple[str, ...]] = ()
    every_hour: ClassVar[bool] = False  # True: also called when nothing is overloaded, and plans are nodal
    never_uses: ClassVar[tuple[str, ...]] = ()  # "drrs" or "upfcs". Saying so only spares a benchmark's time
    _always_uses: ClassVar[tuple[str, ...]] = ()  # its own ideal has these, even if it leaves them idle
    _balances: ClassVar[bool] = (
        False  # its program also restores the balance, so in real time it starts from the orders
    )
    _least_cost: ClassVar[bool] = False  # under DC and without UPFCs, its schedule is the optimum of one linear program
    _weighs_late_cost: ClassVar[bool] = True  # it reads the balancing cost from the relief bids
    gives_shadow_prices: ClassVar[bool] = False  # True: they are zero, and not unknown, in an hour when it is idle

    def __init__(self, options: Any) -> None:
        self.options = options

    @property
    def cost_based(self) -> bool:
        """True: it is given audited costs and capacities in place of bids."""
        return False

    @property
    def sets_upfcs(self) -> bool:
        """True: it may move UPFCs, so plans and late moves count on them."""
        return bool(getattr(self.options, "use_upfcs", False))

    @property
    def ignores(self) -> tuple[str, ...]:
        """Fields of `Bids` that make no difference to it, which spares clearings when an hour is replayed."""
        return ()

    def on_delivery(self, hour: Hour) -> None:  # noqa: B027
        """Told once the DRRs that it called have delivered. In `hour`, each one's bid is fixed at that."""

    @abstractmethod
    def clear(self, hour: Hour) -> Outcome:
        """Raise `SolverError` or `PowerFlowError` to mark the hour as failed."""
