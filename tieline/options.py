"""The base of every model of options."""

from pydantic import BaseModel, ConfigDict


class Options(BaseModel):
    """Frozen, with unknown keys refused. The text under a field is its documentation."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)
