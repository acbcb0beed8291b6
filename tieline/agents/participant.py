"""What all agents have: a name, and an account that is settled each hour."""

from typing import TYPE_CHECKING, Any, ClassVar

import mesa

from tieline.world.system import Owner

if TYPE_CHECKING:
    from tieline.agents.model.market_model import MarketModel


class Participant(mesa.Agent):  # type: ignore[misc]
    """Its figures are those of the last hour. They are NaN before the first hour and after one that failed."""

    kind: ClassVar[str]
    _paid_for: ClassVar[tuple[str, ...]]  # keys of `Accounts.payments`

    model: "MarketModel"

    def __init__(self, model: "MarketModel", name: str) -> None:
        self.name, self._account = name, model._bidding.open_account(Owner(self.kind, name))
        super().__init__(model)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name}>"

    @property
    def cash(self) -> float:
        """What it received, less what it paid."""
        return float(self._last("cash")[self._account])

    @property
    def profit(self) -> float:
        """Its cash less its true cost. A DISCO's includes the value of the demand that was served."""
        return float(self._last("profit")[self._account])

    @property
    def energy_mwh(self) -> float:
        """What it injected. Demand is negative."""
        return float(self._last("energy_mwh")[self._account])

    @property
    def payments(self) -> dict[str, float]:
        """Its cash, by what it was for."""
        resources = self.model._system.resources
        held = [name for name in ("support", "rights") if getattr(resources, name)]
        return {name: float(self._last(f"paid for {name}")[self._account]) for name in (*self._paid_for, *held)}

    def remove(self) -> None:
        raise TypeError(f"{self.name} cannot leave, since its units would stay in the market. Change the case instead.")

    def _last(self, figure: str) -> Any:
        return self.model._last.figures[figure]
