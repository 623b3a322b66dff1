"""A source's settings: the same document in the API and in site.toml."""

import unicodedata
from typing import Annotated, Self

from pydantic import Field, StringConstraints, field_validator, model_validator

from strainwatch.config.gauge import Name
from strainwatch.config.topic_filter import check_topic_filter
from strainwatch.errors import UserError
from strainwatch_core.internal import Document
from strainwatch_ingest.payloads.decoding import Options, TimeUnit
from strainwatch_ingest.payloads.formats import FORMATS, RECORD_READERS
from strainwatch_ingest.payloads.limits import MAX_CHANNELS
from strainwatch_ingest.payloads.source_times import zone_named
from strainwatch_ingest.payloads.sparkplug_order import REORDER_TIMEOUT_S
from strainwatch_ingest.samples import Sending

Label = Annotated[str, StringConstraints(min_length=1, max_length=500, pattern=r"^[^\x00]*$")]


class SourceSettings(Document):
    """Where a logger publishes, how to read it, and which gauges it feeds."""

    topic: Label = Field(description="An MQTT topic filter.", examples=["cs/v2/data/#"])
    format: str = Field(json_schema_extra={"enum": list(FORMATS)})
    structure: Name
    channels: dict[Label, Name] = Field(
        {},
        max_length=MAX_CHANNELS,
        description="The gauge for each channel; others are ignored. "
        "If empty, each channel feeds the gauge of its own name.",
    )
    time_unit: TimeUnit | None = Field(None, description="Of epoch numbers; null is the format's.")
    time_zone: Label = Field("UTC", description="Of written times that name none.")
    time_field: Label | None = Field(None, description="For `json`: the path of a record's time.")
    records_field: Label | None = Field(None, description="For `json`: the path of the records.")
    channel_field: (
        Annotated[str, StringConstraints(max_length=500, pattern=r"^[^\x00]*$")] | None
    ) = Field(
        None,
        description="The path, in a record, of its channel's name; several with commas between. "
        'Null looks for one, and "" says that there is none.',
    )
    reorder_timeout_s: float = Field(
        REORDER_TIMEOUT_S, ge=0, le=60, description="For `sparkplug`: the wait for a late message."
    )
    fs: float | None = Field(None, gt=0, le=1e6, description="For `sparkplug`: Hz of its arrays.")
    ignore_units: bool = Field(False, description="True if the payload's units are mislabelled.")
    on_change: bool = Field(
        False, description="The logger sends only on change or a trigger; true for `sparkplug`."
    )

    @property
    def sending(self) -> Sending:
        """What the logger's silence means."""
        if not self.on_change:
            return Sending.CONTINUOUSLY
        return Sending.IN_SESSIONS if self.format == "sparkplug" else Sending.ON_CHANGE

    @property
    def gauges_by_channel(self) -> dict[str, str]:
        """`channels`, with each name in both of the ways that Unicode writes an accented letter."""
        respelled = {
            unicodedata.normalize(form, channel): gauge
            for channel, gauge in self.channels.items()
            for form in ("NFC", "NFD")
        }
        return respelled | dict(self.channels)

    @property
    def options(self) -> Options:
        """The settings that the payload's decoder needs."""
        return Options(
            topic=self.topic,
            time_unit=self.time_unit,
            time_zone=self.time_zone,
            time_field=self.time_field,
            records_field=self.records_field,
            channel_field=self.channel_field,
            fs=self.fs,
            channels=tuple(self.gauges_by_channel),
        )

    @model_validator(mode="before")
    @classmethod
    def _sparkplug_sends_on_change(cls, keys: object) -> object:
        if isinstance(keys, dict) and keys.get("format") == "sparkplug":
            return {"on_change": True} | keys
        return keys

    @field_validator("topic")
    @classmethod
    def _is_a_filter(cls, topic: str) -> str:
        try:
            check_topic_filter(topic)
        except UserError as error:
            raise ValueError(str(error)) from None
        if topic[0] in "+#":
            raise ValueError("the first level must be a name, not a wildcard")
        return topic

    @field_validator("format")
    @classmethod
    def _is_a_format(cls, name: str) -> str:
        if name not in FORMATS:
            raise ValueError(f"unknown format; the formats are {', '.join(FORMATS)}")
        return name

    @field_validator("time_zone")
    @classmethod
    def _is_a_zone(cls, name: str) -> str:
        zone_named(name)
        return name

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.format != "json" and (self.time_field or self.records_field):
            raise ValueError('time_field and records_field are only for format = "json"')
        if self.channel_field and self.format not in RECORD_READERS:
            raise ValueError(f"channel_field is only for the formats {', '.join(RECORD_READERS)}")
        if self.format == "json" and self.time_unit and not self.time_field:
            raise ValueError("time_unit needs time_field, the path of the time in the payload")
        if len(set(self.channels.values())) < len(self.channels):
            raise ValueError("channels: two of them feed one gauge, which would mix their signals")
        return self
