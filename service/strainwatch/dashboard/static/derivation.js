// What a derived gauge's settings mean, in words.

/** Each criterion of a rosette: its name, and what it counts. */
export const CRITERIA = {
  "critical-plane-normal": ["Critical plane, normal", "The normal stress is counted on each plane."],
  "critical-plane-shear": ["Critical plane, shear", "Twice the shear stress is counted on each plane, so that a uniaxial stress gives its own range."],
  "critical-plane-findley": ["Critical plane, Findley", "Cycles of shear on each plane, made worse by its normal stress, and scaled so that a uniaxial stress gives its own range."],
  "signed-principal": ["Signed principal stress", "The principal stress that is larger in magnitude is counted. A change of its sign can make false cycles."],
  "signed-von-mises": ["Signed von Mises", "Von Mises stress, with the sign of the larger principal stress. A change of that sign can make false cycles."],
  "signed-tresca": ["Signed Tresca", "Tresca stress, with the sign of the larger principal stress. A change of that sign can make false cycles."],
};

export const derivationOf = (settings) => settings.rosette ?? settings.combination;
export const hasPlanes = (rosette) => Boolean(rosette) && !String(rosette.criterion).startsWith("signed");
export const usesFindley = (rosette) => rosette?.criterion === "critical-plane-findley";

/** Write an angle as a direction, which repeats after 180°. */
export const direction = (angle) => ((angle % 180) + 180) % 180;
export const degrees = (angle) => `${direction(Math.round(10 * angle) / 10).toFixed(1).replace(/\.0$/, "")}°`;
