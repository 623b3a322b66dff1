"""The base of every settings document."""

from typing import Any, Literal, Self, get_args, get_origin

from pydantic import (
    BaseModel,
    ConfigDict,
    GetJsonSchemaHandler,
    SerializerFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)
from pydantic.json_schema import JsonSchemaValue
from pydantic_core import CoreSchema

from strainwatch_core._names import canonical


def _choices(annotation: Any) -> list[str]:
    """Return the words that a field's type allows, if it lists any."""
    if get_origin(annotation) is Literal:
        return [each for each in get_args(annotation) if isinstance(each, str)]
    return [word for part in get_args(annotation) for word in _choices(part)]


class Document(BaseModel):
    """The base of settings models, which are immutable and refuse unknown keys.

    A misspelt key must not fall back to a default.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _truth_is_no_number(cls, value: Any, info: Any) -> Any:
        if isinstance(value, bool) and cls.model_fields[info.field_name].annotation is not bool:
            raise ValueError("true and false are not valid here")
        return value

    @field_validator("*", mode="before")
    @classmethod
    def _choices_ignore_case(cls, value: Any, info: Any) -> Any:
        if not isinstance(value, str):
            return value
        choices = _choices(cls.model_fields[info.field_name].annotation)
        return canonical(value, choices) if choices and value not in choices else value

    def replace(self, **changes: Any) -> Self:
        """Return a validated copy with some keys changed."""
        return self.model_validate({**dict(self), **changes})


class Named(Document):
    """A choice with parameters. Where all have their defaults, its bare name stands for it."""

    name: str

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return {"name": value} if isinstance(value, str) else value

    @model_serializer(mode="wrap")
    def _to_name(self, serialize: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]  # noqa: ANN202
        # A return annotation would replace the fields in the JSON schema.
        fields = type(self).model_fields
        if all(value == fields[key].default for key, value in self if key != "name"):
            return self.name
        return serialize(self)

    @classmethod
    def __get_pydantic_json_schema__(
        cls, core_schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> JsonSchemaValue:
        reference = handler(core_schema)
        schema = handler.resolve_ref_schema(reference)
        if "properties" in schema:
            table = dict(schema)
            schema.clear()
            schema["anyOf"] = [table["properties"]["name"], table]
        return reference
