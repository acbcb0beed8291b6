"""What a model must keep for the next one to go on from it. Solver state is left out, so it can change no result."""

from types import SimpleNamespace
from typing import TYPE_CHECKING

from tieline.common.checkpoint import State, capture, restore

if TYPE_CHECKING:
    from tieline.agents.model.market_model import MarketModel


class Checkpoints:
    def __init__(self, model: "MarketModel") -> None:
        self._model = model
        # Whatever else turns up on the model or the ISO was put there by a user's agent.
        self._of_model, self._of_iso = (*vars(model), "_checkpoints"), tuple(vars(model.iso))

    def state(self) -> State:
        model = self._model
        state = {name: capture(holder) for name, holder in self._parts().items()}
        if model._bidding.subclassed:
            state |= {f"agent {k}": own for k, agent in model._bidding.bidders.items() if (own := agent._checkpoint())}
            state |= {"model": capture(model, self._of_model), "iso": capture(model.iso, self._of_iso)}
            state["last hour"] = model._last.checkpoint()
            state["mesa"] = capture(SimpleNamespace(random=model.random.getstate(), rng=model.rng.bit_generator.state))
        return state

    def market_state(self) -> State:
        """Without the world and the agents: enough to run a day again on the same draws, with given bids."""
        return {
            name: capture(part) for name, part in self._parts().items() if not name.startswith(("world", "strategy"))
        }

    def restore(self, state: State) -> None:
        model, streams = self._model, SimpleNamespace()
        holders = self._parts() | {f"agent {k}": agent for k, agent in model._bidding.bidders.items()}
        holders |= {"model": model, "iso": model.iso, "last hour": model._last, "mesa": streams}
        for name, kept in state.items():
            restore(holders[name], kept)
        if "mesa" in state:  # in place, since agents and every AgentSet may hold these generators
            model.random.setstate(streams.random)
            model.rng.bit_generator.state = streams.rng

    def _parts(self) -> dict[str, object]:
        """By the names that checkpoints have for them."""
        model, iso = self._model, self._model.iso
        parts = {
            "world": model._draws.world,
            "bulletin": iso._published,
            "stores": model._bidding.stores,
            "day ahead": iso._day_ahead,
            "resources": model._recorder.resources,
            "searches": model._searches,
            "make whole": iso._day_ahead and iso._day_ahead.make_whole,
            **{f"mechanism {k}": mechanism for k, mechanism in enumerate(iso._clearing.mechanisms)},
            **{f"strategy {k}": group.strategy for k, group in enumerate(model._bidding.groups)},
        }
        return {name: part for name, part in parts.items() if part is not None}
