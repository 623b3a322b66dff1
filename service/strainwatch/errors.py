"""Errors that a user can mend. Each says what is wrong, where, and what to do next."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from pydantic import BaseModel

M = TypeVar("M", bound="BaseModel")


class UserError(Exception):
    """An error that the user can correct. Its message is shown without a traceback."""


class NotFoundError(UserError):
    """The request names something that does not exist."""


class ConflictError(UserError):
    """The request is well formed, but what is stored forbids it."""


def field_errors(errors: Iterable[Mapping[str, Any]]) -> list[tuple[str, str]]:
    """Return the field and the cause of each of pydantic's validation errors."""
    return [
        (
            ".".join(str(part) for part in error["loc"]),
            "unknown key"
            if error["type"] == "extra_forbidden"
            else error["msg"].removeprefix("Value error, "),
        )
        for error in errors
    ]


def describe(errors: Iterable[Mapping[str, Any]]) -> str:
    """Return pydantic's validation errors as one line."""
    return "; ".join(
        f"{field}: {cause}" if field else cause for field, cause in field_errors(errors)
    )


def validated(model: type[M], keys: Mapping[str, Any], what: str) -> M:
    """Return a user's document, or raise a `UserError` that names its faults."""
    from pydantic import ValidationError  # too slow for every command's start-up

    try:
        return model.model_validate(keys)
    except ValidationError as error:
        raise UserError(f"invalid {what}: {describe(error.errors())}") from None
