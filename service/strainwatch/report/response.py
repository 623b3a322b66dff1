"""Saying in a sentence how the gauges' relative response stands."""

from strainwatch.assessment.response.summary import GaugeResponse, StructureResponse


def response_sentence(response: StructureResponse) -> str:
    """Name the gauges whose response has changed, or else say how far it has been compared."""
    if changed := [gauge for gauge in response.gauges if gauge.state == "changed"]:
        return f"Alert on {', '.join(map(_with_ratio, changed))}. {response.message}"
    compared = [gauge for gauge in response.gauges if gauge.state == "watching"]
    if not compared:
        return f"It is not being judged. {response.message}"
    furthest = max(compared, key=lambda gauge: abs((gauge.ratio or 1.0) - 1))
    return (
        f"No lasting change is found in the {len(compared)} of {len(response.gauges)} gauges that "
        f"can be compared. The furthest from its reference is {_with_ratio(furthest)}, and a "
        f"loss of {100 * response.alert_change:g}% or a rise of {100 * response.alert_rise:g}% "
        "raises an alert."
    )


def _with_ratio(gauge: GaugeResponse) -> str:
    if gauge.ratio is None:
        return gauge.gauge
    return f"{gauge.gauge} (at {gauge.ratio:.0%} of its reference)"
