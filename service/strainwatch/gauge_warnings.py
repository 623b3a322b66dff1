"""All of a gauge's warnings, as the API, `analyze` and the report give them."""

from strainwatch import plausibility
from strainwatch.assessment.rule_warnings import rule_warnings
from strainwatch.ledger import Progress
from strainwatch.recipe import Recipe
from strainwatch.signal_checks import wording
from strainwatch.signal_checks.wording import RecordSource
from strainwatch_core import Figures


def gauge_warnings(
    recipe: Recipe, figures: Figures, progress: Progress, source: RecordSource
) -> list[str]:
    """Return a few sentences for each reason to doubt the figures, with what to do about it.

    A list of gauges calls this for each, so it only words what counting has already found.
    """
    members = [member.settings for member in recipe.members]
    found = plausibility.warnings_for(recipe.settings, figures, members)
    found += plausibility.late_start(recipe, progress)
    found += rule_warnings(recipe.settings)
    if recipe.curve_is_outdated:
        found.append(
            f"The curve {recipe.settings.curve} has been corrected since this gauge was set up, "
            "and the figures are still counted on its old numbers. To count the whole record on "
            f"the corrected curve, POST to {source.gauge_path}/recount."
        )
    if not progress.signal:
        return found
    found += [offer.warning for offer in wording.rezero_offers(recipe, progress, source)]
    if source.clock != "samples":
        has_damage = figures.miner_damage > recipe.settings.initial_life_used
        of_sampling = (
            wording.sampling_loss_warning(progress),
            wording.slow_sampling_warning(progress, has_damage=has_damage),
        )
        found += filter(None, of_sampling)
    return found
