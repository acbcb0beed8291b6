"""The base of every model of options."""

from typing import Annotated

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Tag,
    ValidatorFunctionWrapHandler,
    field_validator,
)

# TOML users write `branch = 7` as readily as `branch = "7"`.
Id = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]
# For an option that is a list or a single value. They are told apart first, so that a mistake gets one message.
AS_LIST, AS_VALUE = Tag("as a list"), Tag("as a value")
BY_SHAPE = Discriminator(lambda value: (AS_LIST if isinstance(value, list | tuple) else AS_VALUE).tag)


class Options(BaseModel):
    """Frozen, with unknown keys refused. The text under a field is its documentation."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    @field_validator("*", mode="wrap")
    @classmethod
    def _a_flag_is_no_number(cls, value: object, check: ValidatorFunctionWrapHandler) -> object:
        checked = check(value)
        if type(value) is bool and type(checked) in (int, float):
            raise ValueError(f"input should be a number, not {str(value).lower()}")
        return checked
