"""One record under every rule that is fit for streams."""

from contextlib import suppress
from typing import Self

from pydantic import BaseModel, Field, ValidationError

from strainwatch.assessment.rule_warnings import rule_warnings
from strainwatch.config.gauge import GaugeSettings
from strainwatch_core import RULES, Chain


class RuleResult(BaseModel):
    """The damage of a gauge's record under one rule."""

    rule: str
    selected: bool
    life_used: float
    damage: float
    warnings: list[str] = Field(description="Why the rule is unsound on this curve, if it is.")

    @classmethod
    def of(cls, chain: Chain, own: GaugeSettings) -> Self:
        figures, name = chain.figures(), chain.settings.rule.name
        return cls(
            rule=name,
            selected=name == own.rule.name,
            life_used=figures.life_used,
            damage=figures.damage,
            warnings=rule_warnings(chain.settings),
        )


def under_each_rule(own: GaugeSettings) -> list[GaugeSettings]:
    """Return the gauge's settings once for each damage rule.

    The gauge's own rule keeps its parameters. Rules that refuse the gauge are left out.
    """
    variants = []
    for name in RULES:
        with suppress(ValidationError):
            variants.append(own if name == own.rule.name else own.replace(rule=name))
    return variants
