// A rosette's direction, and how far its loading is from proportional.

import { degrees, hasPlanes } from "../derivation.js";
import { h } from "../dom.js";
import { bar, facts, note } from "../widgets.js";

const PROPORTIONAL = 0.1;
const TURNING = 0.3;

function verdict(value, rosette) {
  if (value <= PROPORTIONAL) {
    return ["Nearly proportional.", "Most of the loading keeps its principal directions and their ratio, as in the tests behind S-N curves, and needs no allowance for being out of phase. Rare loads weigh little in this figure."];
  }
  const check = hasPlanes(rosette) ? "another critical-plane criterion" : "a critical-plane criterion";
  if (value <= TURNING) {
    return ["Partly non-proportional.", `The principal stresses turn or change their ratio somewhat. If this detail sets an inspection date, check it with ${check}.`];
  }
  return [
    "Non-proportional.",
    `The principal stresses turn or change their ratio, and a single gauge can miss much of the damage. Welds and ductile metals can then fail sooner than their S-N curve says, and no factor for that is applied. Check with ${check}, and plan inspections with a margin.`,
  ];
}

function biaxiality(ratio) {
  const kind =
    ratio < -0.7 ? "near pure shear" : ratio < -0.15 ? "partly shear"
    : ratio <= 0.15 ? "near uniaxial" : ratio <= 0.7 ? "biaxial" : "near equibiaxial";
  return [`${ratio.toFixed(2).replace("-0.00", "0.00")}, ${kind}`, h("small", "σ₂/σ₁ of the main loading.")];
}

function criticalPlane({ angle_deg, inclined }, damaged) {
  return [
    damaged ? "Critical plane" : "Largest range",
    [
      `Normal at ${degrees(angle_deg)}${inclined ? ", inclined into the depth" : ""}`,
      h("small", `A crack on this plane would run along ${degrees(angle_deg + 90)} on the surface.`),
    ],
  ];
}

export function stressState({ settings, critical_angle_deg, non_proportionality, biaxiality: ratio }, planes) {
  const critical = planes.find((plane) => plane.critical);
  const moved = non_proportionality !== null;
  const [title, advice] = moved ? verdict(non_proportionality, settings.rosette) : [];
  return [
    moved ? h("p", h("strong", title), " ", advice) : note("The stress has not yet moved enough to tell how proportional it is."),
    facts([
      moved && ["Non-proportionality", [
        h("div.share", non_proportionality.toFixed(2), bar(non_proportionality)),
        h("small", "Over the whole record: 0 is proportional, 1 is a stress that circles."),
      ]],
      critical && criticalPlane(critical, critical.miner_damage > settings.initial_life_used),
      !hasPlanes(settings.rosette) && critical_angle_deg !== null &&
        ["Main direction", [degrees(critical_angle_deg), h("small", "Of the larger principal stress. A signed criterion has no planes.")]],
      ratio !== null && ["Biaxiality", biaxiality(ratio)],
    ]),
    note("Angles are on the scale of the members' angles."),
  ];
}
