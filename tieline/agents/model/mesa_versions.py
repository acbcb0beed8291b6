"""What it takes to behave alike on every version of Mesa."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import mesa


class MesaModel(mesa.Model):  # type: ignore[misc]
    _agent_count = 0

    def register_agent(self, agent: Any) -> None:
        """Mesa 3.3 numbers agents in a table that keeps every model alive, and that a copy is not in."""
        super().register_agent(agent)
        getattr(mesa.Agent, "_ids", {}).pop(self, None)
        agent.unique_id = self._agent_count = self._agent_count + 1

    def _step_as(self, number: int) -> None:
        """`step` without Mesa's event loop and log, and with its clock set to this step of the whole run."""
        self.steps = number
        if hasattr(self, "time"):
            self.time = float(number)
        type(self).step(self)

    def _do_step(self) -> None:
        """Mesa 3.5 schedules the next step only when one returns, so after an error `step` would do nothing."""
        try:
            super()._do_step()
        except BaseException:
            self._default_schedule._schedule_next(self.time + 1)
            raise

    @contextmanager
    def _stopping_on_error(self) -> Iterator[None]:
        """A loop over `running` that catches errors would otherwise try one hour for ever."""
        try:
            yield
        except BaseException:
            self.running = False
            raise
