// A run with corrections has epochs good to metres among epochs good to millimetres. Axes follow the latter.

const PRECISION_RATIO = 5;
/** Coarse epochs stay in view while they widen it by less than this factor, as those of a drive do. */
export const MAX_STRETCH = 10;

export const fixOf = (sample) => sample.fix ?? "single";
export const isCorrected = (sample) => fixOf(sample) !== "single";

/** The value below which this share of the values lies. Nulls do not count. */
export function quantile(values, share) {
  const sorted = Float64Array.from(values.filter((value) => value !== null)).sort();
  return sorted[Math.round(share * (sorted.length - 1))] ?? 0;
}

/**
 * Samples whose ellipse is larger than this do not stretch an axis. The choice goes by what a solution
 * claims and not by where it lies, so a wrong fix stays in view.
 */
export function precisionLimit(samples) {
  if (!samples.some(isCorrected)) return Infinity;
  const ellipses = samples.map((sample) => sample.ellipse?.[0] ?? null);
  return PRECISION_RATIO * quantile(ellipses, 0.5);
}
