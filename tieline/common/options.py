"""The base of every model of options."""

from pydantic import BaseModel, ConfigDict, ValidatorFunctionWrapHandler, field_validator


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
