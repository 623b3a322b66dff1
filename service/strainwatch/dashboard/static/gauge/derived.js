// The parts of a gauge's page that only a derived gauge has.

import { all, gaugePath } from "../api.js";
import { derivationOf, hasPlanes, usesFindley } from "../derivation.js";
import { h, show } from "../dom.js";
import { card, note } from "../widgets.js";
import { loadMembers, memberCautions, memberFacts } from "./members.js";
import { planeChart } from "./plane-chart.js";
import { stressState } from "./stress-state.js";

function scope(rosette) {
  if (!hasPlanes(rosette)) return null;
  const trace = usesFindley(rosette) && " On an upright plane the trace is its scaled shear, without the normal stress.";
  return note(
    "Life used, cycles, trace, spectrum, matrix and exported cycles are those of the critical plane. Miner's sum, peak stress and overloads are the highest of any plane, and the forecast is for the plane that would fail first.",
    trace,
  );
}

/** Build the cards of a derived gauge.
 *  `refresh` takes the damage document, whose settings are those that its figures came from. */
export function derivedParts(signal, structure, gauge) {
  const [cautions, whose, state, members] = Array.from({ length: 4 }, () => h("div"));
  const planes = planeChart(signal);
  const cards = [
    card("Damage by plane", planes.elements),
    card("Direction and proportionality", state),
    card("Derived from", members),
  ];
  for (const each of cards) each.hidden = true;

  async function refresh(damage) {
    const { settings } = damage;
    const [found, byPlane] = await Promise.all([
      loadMembers(structure, settings),
      hasPlanes(settings.rosette) ? all(`${gaugePath(structure, gauge)}/planes`) : [],
    ]);
    [byPlane.length, settings.rosette, derivationOf(settings)].forEach((applies, i) => (cards[i].hidden = !applies));
    show(cautions, memberCautions(structure, found));
    show(whose, scope(settings.rosette));
    if (byPlane.length) planes.draw(byPlane, settings);
    if (settings.rosette) show(state, stressState(damage, byPlane));
    if (found.length) show(members, memberFacts(structure, settings, found));
  }

  return { cautions, whose, rosetteCards: cards.slice(0, 2), membersCard: cards[2], refresh };
}
