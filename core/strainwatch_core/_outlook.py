"""Running a chain's rule forward on the loading that it has seen."""

from typing import TYPE_CHECKING

from strainwatch_core import _weighing
from strainwatch_core._charging import DAMAGE
from strainwatch_core._life_used import levels_of
from strainwatch_core._tally import Tally
from strainwatch_core.results import Outlook
from strainwatch_core.rules.base import Loading

if TYPE_CHECKING:
    from strainwatch_core.chain import Chain


def outlook(chain: "Chain", since: "Chain | None") -> Outlook:
    """Return what the loading so far, or that since an earlier state, would do if it went on."""
    model = chain._model
    rule, state = model.rule, chain._rule_state()
    earlier = rule._new_state() if since is None else since._rule_state()
    recent = _cycles_since(chain, since)
    loading = _charges_since(chain, since) or recent.levels()
    counts, damage = recent.spectrum[:, _weighing.COUNT], recent.spectrum[:, _weighing.DAMAGE]
    per_repeat, damaging = rule._spent_between(earlier, state) or (
        rule._life_per_repeat(loading, model),
        float(counts[damage > 0].sum()),
    )
    if per_repeat <= 0.0:
        return Outlook(chain.figures().life_used, 0.0, 0.0)
    used = model.initial_life_used + rule._share_used(state, loading, model)
    return Outlook(used, per_repeat, damaging)


def _charges_since(chain: "Chain", since: "Chain | None") -> Loading | None:
    """Return the levels at which a nonlinear rule was charged after `since`.

    They lie below the cycles' own where ripples interrupt a half cycle.
    """
    if (charged := chain._accumulator.charged_spectrum(chain._growing_half_cycle())) is None:
        return None
    ratios = charged[:, DAMAGE].copy()
    earlier = since._accumulator.charged_spectrum(since._growing_half_cycle()) if since else None
    if earlier is not None:
        ratios -= earlier[:, DAMAGE]
    return Loading(*levels_of(charged, ratios))


def _cycles_since(chain: "Chain", since: "Chain | None") -> Tally:
    """Return a tally whose spectrum has the cycles, closed or open, that came after `since`."""
    if since is None:
        return chain._with_open_cycles()
    recent = Tally(spectrum=chain._tally.spectrum - since._tally.spectrum)
    # The legs of the residue that were already open then are no recent loading.
    shared = min(chain._depth, since._depth)
    same = chain._stack[:shared] == since._stack[:shared]
    old = shared if same.all() else int(same.argmin())
    recent.add(*chain._open_cycles(first=max(old - 1, 0)), chain._model)
    return recent
