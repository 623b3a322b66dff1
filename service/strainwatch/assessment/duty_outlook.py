"""When a crane's design limit runs out, at the rate of its recent lifts."""

from typing import NamedTuple

from strainwatch.assessment.duty_coverage import Covered
from strainwatch.assessment.duty_limits import Limit, Tally
from strainwatch.assessment.duty_record import Usage
from strainwatch.assessment.forecast import YEAR_US
from strainwatch.times import DAY, to_datetime

_FEWEST_DAYS, _FEWEST_LIFTS = 14, 20
_MOST_YEARS = 1000


class Stretch(NamedTuple):
    """A period's lifts, and how much of it was measured."""

    tally: Tally
    covered: Covered
    gaps_have_lifts: bool

    @property
    def known_days(self) -> float:
        """The days for which it is known how the crane was used."""
        span_us, measured_us = self.covered
        return (measured_us or 0.0 if self.gaps_have_lifts else span_us) / DAY

    @property
    def missed_lifts(self) -> float:
        """The lifts to be expected in the gaps, but for those that were seen and not weighed."""
        span_us, measured_us = self.covered
        if not self.gaps_have_lifts or not measured_us:
            return 0.0
        return max(self.tally.weighed * span_us / measured_us - self.tally.lifts, 0.0)

    def share_of(self, limit: Limit, lifts: float) -> float:
        """Return the share of a limit that so many of this period's average lifts use."""
        return limit.share_of(lifts, lifts * (self.tally.spectrum_factor or 0.0))


def usage_of(
    limit: Limit, whole: Stretch, recent: Stretch, last_us: int, why_no_date: str | None
) -> Usage:
    """Return a limit's use, given the lifts since it began to count and the recent ones."""
    usage = Usage(
        status="not-weighed",
        explanation="No lift has been weighed, so the share used is not known.",
        design=limit.design,
        unit=limit.unit,
        prior_share=limit.prior_share,
    )
    if (share := limit.share_used(whole.tally)) is None:
        return usage
    usage.share_used, usage.used = share, share * limit.design
    if whole.known_days >= _FEWEST_DAYS:
        usage.gap_share = whole.share_of(limit, whole.missed_lifts)
    if share >= 1:
        usage.status, outlook = "exhausted", "The design limit is reached."
    elif why_no_date:
        usage.status, outlook = "too-little-data", f"There is no date {why_no_date}."
    elif recent.known_days >= _FEWEST_DAYS and not recent.tally.lifts:
        usage.status, outlook = "no-recent-use", "There is no date, as no recent lift is recorded."
    elif recent.known_days < _FEWEST_DAYS or recent.tally.weighed < _FEWEST_LIFTS:
        usage.status = "too-little-data"
        outlook = (
            f"A date needs {_FEWEST_DAYS} recent days of data and {_FEWEST_LIFTS} weighed lifts; "
            f"there are {int(recent.known_days)} and {recent.tally.weighed:,}."
        )
    else:
        in_window = recent.share_of(limit, recent.tally.lifts + recent.missed_lifts)
        usage.share_per_year = in_window * YEAR_US / recent.covered.span_us
        usage.years_left = max(1 - share - (usage.gap_share or 0.0), 0.0) / usage.share_per_year
        if usage.years_left <= _MOST_YEARS:
            usage.runs_out_at = to_datetime(last_us + round(usage.years_left * YEAR_US))
        usage.status = "ok"
        outlook = (
            f"At the rate of the last {recent.covered.span_us / DAY:.0f} days, "
            f"{usage.years_left:,.1f} years are left."
        )
    scope = "in the monitored time alone" if limit.prior_share is None else "with prior use"
    usage.explanation = f"{100 * share:.4g}% is used, {scope}. {outlook}"
    return usage
