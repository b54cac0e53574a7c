"""The `[[sources]]` tables: which topics to read, and in which format."""

import re
from datetime import tzinfo
from typing import Any, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from services.intake import batches
from services.intake.clocks.zones import zone_named
from services.intake.gateways.catalog import gateway, gateway_names
from services.intake.limits import Rejected, check_pack_name
from services.intake.mapping.settings import FieldSettings, Mapping, check_choice, check_path
from services.intake.topics import Subscription, check_template, filter_for, without_covered

NATIVE, CUSTOM = "packtwin", "custom"


class Sender(NamedTuple):
    """Who publishes on a topic."""

    tool: str  # its name, or else its topic
    pack: str  # the name that the topic gives; empty if only payloads give one


class SourceSettings(Mapping):
    """The keys of a `Mapping` make up a `custom` format, or are laid over a gateway's."""

    format: str = NATIVE
    topic: str = "packs/{pack}/telemetry"
    pack: str | None = None  # the name, where the topic has no `{pack}`
    prefix: str | None = None  # what `{prefix}` stands for, where a gateway serves several BMSs
    pack_from: str | None = None  # the path of the pack's name in the payload; the topic then names the tool
    invert_current: bool = False
    timezone: str | None = None  # of stamps that have none
    interval_s: float | None = Field(None, gt=0, le=86_400)  # between the samples of a list with no times

    @field_validator("timezone")
    @classmethod
    def _check_timezone(cls, name: str) -> str:
        zone_named(name)
        return name

    @field_validator("pack_from")
    @classmethod
    def _check_pack_from(cls, path: str) -> str:
        return check_path(path)

    @field_validator("format")
    @classmethod
    def _check_format(cls, name: str) -> str:
        return check_choice(name, (NATIVE, CUSTOM, *gateway_names()))

    @field_validator("topic")
    @classmethod
    def _check_topic(cls, topic: str) -> str:
        if not topic:
            raise ValueError("should not be empty")
        return check_template(topic, ("{pack}", "+", "*"))

    @field_validator("prefix")
    @classmethod
    def _check_prefix(cls, prefix: str | None) -> str | None:
        if prefix and not re.fullmatch(r"[\w.-]+", prefix):
            raise ValueError("should be the start of an entity's name, such as 'bms_1_'")
        return prefix

    @model_validator(mode="after")
    def _check_whole(self) -> Self:
        if self.format == NATIVE:
            if extra := sorted(self.model_fields_set & {"prefix", *Mapping.model_fields}):
                raise ValueError(f'`{extra[0]}` needs a gateway\'s format, or format = "custom"')
            if "{pack}" not in self.topic and self.pack is None and not self.pack_from:
                raise ValueError(
                    "the topic needs {pack} where the pack's name is; or else set `pack` or `pack_from`"
                )
        elif "topic" not in self.model_fields_set:
            raise ValueError('set `topic` to the gateway\'s base topic, such as "{pack}" or "site/{pack}"')
        elif not any(field.role == "cell" for field in self.mapping().fields):
            raise ValueError('`fields` needs one with role = "cell"')
        elif self.pack_from and not any(field.path for field in self.mapping().fields):
            raise ValueError('`pack_from` needs JSON; for a name on a topic of its own, map the role "pack"')
        if "{pack}" not in self.topic:
            self._fixed_name()
        elif self.pack is not None:
            raise ValueError("give the pack's name once: as {pack} in the topic, or as `pack`")
        return self

    @property
    def zone(self) -> tzinfo | None:
        return zone_named(self.timezone) if self.timezone else None

    @property
    def names_packs_in_payloads(self) -> bool:
        return bool(self.pack_from) or any(field.role == "pack" for field in self.fields)

    def mapping(self) -> Mapping:
        """The gateway's, if there is one. A role among this source's fields replaces all its fields."""
        base = Mapping() if self.format in (NATIVE, CUSTOM) else gateway(self.format)
        changes: dict[str, Any] = {
            key: getattr(self, key) for key in self.model_fields_set & {*Mapping.model_fields}
        }
        replaced = {field.role for field in self.fields}
        fields = (*self.fields, *(field for field in base.fields if field.role not in replaced))
        return base.model_copy(update=changes | {"fields": tuple(map(self._with_prefix, fields))})

    def subscriptions(self) -> list[Subscription]:
        leaves = (
            [""] if self.format == NATIVE else [t for field in self.mapping().fields for t in field.topic]
        )
        filters = (filter_for(f"{self.topic}/{leaf}" if leaf else self.topic) for leaf in leaves)
        pack_level = self.topic.partition("{pack}")[0].count("/") if "{pack}" in self.topic else None
        return [Subscription(topic_filter, pack_level) for topic_filter in without_covered(filters)]

    def sender(self, topic: re.Match[str]) -> Sender:
        """Of a matching topic. Raises `Rejected` if the name in it cannot be a pack's."""
        pack = check_pack_name(topic["pack"]) if "{pack}" in self.topic else self._fixed_name()
        return Sender(pack or "/".join(topic.string.split("/")[: self.topic.count("/") + 1]), pack)

    def pack_of(self, document: object, envelope: object, sender: Sender, doubt: batches.Doubt) -> str:
        """The pack that a document tells of. Raises `Rejected`."""
        return (
            sender.pack if self.pack_from is None else named(self.name_in(document, envelope), sender, doubt)
        )

    def name_in(self, document: object, envelope: object = None) -> object:
        """What stands at `pack_from`, in the document or else in its envelope."""
        found = (batches.at_path(each, self.pack_from or "") for each in (document, envelope))
        return next((name for name in found if name is not None), None)

    def _fixed_name(self) -> str:
        if self.pack is None and self.names_packs_in_payloads:
            return ""
        if self.pack is None and "+" in filter_for(self.topic):
            raise ValueError(
                "put {pack} in place of the wildcard that is the pack's name; or else set `pack`"
            )
        return check_pack_name(self.topic.rpartition("/")[2] if self.pack is None else self.pack)

    def _with_prefix(self, field: FieldSettings) -> FieldSettings:
        if self.prefix is None:
            return field
        return field.model_copy(
            update={"topic": tuple(t.replace("{prefix}", self.prefix) for t in field.topic)}
        )


def named(name: object, sender: Sender, doubt: batches.Doubt) -> str:
    """The name that a payload gives, or failing that the topic's. Raises `Rejected` if there is neither."""
    try:
        return batches.pack_name(name)
    except Rejected as error:
        if not sender.pack:
            raise
        doubt(f"{error}, so the sample goes by the topic's name")
        return sender.pack
