// A rosette's direction, and how far its loading is from proportional.

import { NON_PROPORTIONALITY_BANDS } from "../definitions.js";
import { degrees, hasPlanes } from "../derivation.js";
import { h } from "../dom.js";
import { bar, facts, note } from "../widgets.js";

/** Return the title and the advice of the band that a non-proportionality falls in. */
function verdict(value, rosette) {
  const { title, advice } = NON_PROPORTIONALITY_BANDS.find(({ up_to }) => up_to === null || value <= up_to);
  return [`${title}.`, advice.replace("{another}", hasPlanes(rosette) ? "another" : "a")];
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
