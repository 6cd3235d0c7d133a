"""What every section of the settings is made of."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field


def setting(default: Any, title: str, text: str, *, unset: str = "", **limits: Any) -> Any:
    """`unset` is the word that stands for None, in forms and in `--set`."""
    return Field(
        default, title=title, description=text, json_schema_extra={"unset": unset}, **limits
    )


class Section(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, str_strip_whitespace=True
    )
