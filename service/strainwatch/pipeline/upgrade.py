"""Recounting the gauges whose stored figures come from an earlier version of the method."""

from collections.abc import Set

from strainwatch.pipeline.batch import Batch
from strainwatch.pipeline.pipeline import Pipeline
from strainwatch.recipe import METHOD
from strainwatch.store import audit


def start_next(pipeline: Pipeline, batch: Batch, own: Set[str] | None) -> None:
    """Begin the next gauge's recount, unless the last one is still under way.

    Each recount is held in memory and suspends its gauge's thinning, so they go one at a time.
    """
    waiting = pipeline.needs_upgrade
    while waiting:
        key = waiting[0]
        is_ours = (own is None or key[0] in own) and key not in pipeline.upkeep_failed
        live = pipeline.find(batch, *key) if is_ours else None
        if live is None or live.gauge.counted_recipe.method == METHOD:
            waiting.popleft()
            continue
        gauge = live.gauge
        if gauge.recipe.method != METHOD:
            audit.add(
                batch.connection, batch.now_us, "upgrade", "gauge.recounted", *key,
                reason="damage now enters the rule in the order of time",
                figures=gauge.status.figures,
            )  # fmt: skip
            batch.set_recipe(live, gauge.recipe.replace(method=METHOD))
        pipeline.needs_upkeep[key] = None
        return
