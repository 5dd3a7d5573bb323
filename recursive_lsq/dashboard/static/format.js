// Numbers and times as people read them.

export const NONE = "–";

export function count(value) {
  return value == null ? NONE : value.toLocaleString("en-US");
}

export function plural(value, noun) {
  return `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
}

/** About three significant digits, at any magnitude. */
export function number(value) {
  if (value == null) return NONE;
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-4 || size >= 1e7)) return value.toExponential(2);
  return size >= 99.95 ? count(Math.round(value)) : value.toPrecision(3);
}

/** A length in the unit that suits it. */
export function metres(value) {
  if (value == null) return NONE;
  if (value > 0 && value < 0.1) return `${(100 * value).toFixed(value < 0.01 ? 2 : 1)} cm`;
  return value >= 1000 ? `${number(value / 1000)} km` : `${number(value)} m`;
}

/** A round length, without trailing zeros. */
export function distance(value) {
  const [size, unit] = value >= 1000 ? [value / 1000, "km"] : value >= 1 ? [value, "m"] : [100 * value, "cm"];
  return `${Number(size.toPrecision(3)).toLocaleString("en-US")} ${unit}`;
}

/** Only all is 100%, and only none is 0%. */
export function percent(share) {
  if (share == null) return NONE;
  if (share > 0 && share < 0.0005) return "<0.1%";
  return share < 1 && share >= 0.9995 ? ">99.9%" : `${(100 * share).toFixed(1)}%`;
}

/** A value, to the second significant digit of its standard deviation. */
export function estimate(value, sigma) {
  if (!sigma) return String(Number(value.toPrecision(10)));
  const decimals = 1 - Math.floor(Math.log10(sigma));
  if (decimals >= 0 && decimals <= 9 && Math.abs(value) < 1e15) return value.toFixed(decimals);
  const digits = Math.floor(Math.log10(Math.abs(value) || sigma)) + decimals;
  return value.toExponential(Math.min(Math.max(digits, 1), 16));
}

export function withSigma(value, sigma) {
  return sigma == null ? estimate(value) : `${estimate(value, sigma)} ± ${estimate(sigma, sigma)}`;
}

export function duration(seconds) {
  if (seconds < 10) return `${seconds.toFixed(1)} s`;
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  return seconds < 172800 ? `${(seconds / 3600).toFixed(1)} h` : `${Math.round(seconds / 86400)} days`;
}

/** "2025-03-01 12:00:00.200" from Unix seconds. */
export function utc(seconds) {
  return new Date(Math.round(seconds * 1000)).toISOString().slice(0, -1).replace("T", " ");
}

export function clock(seconds) {
  return utc(seconds).slice(11, 21);
}

/** With millimetres where the solution is good to a few decimetres. */
export function place({ position: [latitude, longitude, height], ellipse }) {
  const more = ellipse?.[0] < 0.5 ? 2 : 0;
  const angle = (value, signs) => `${Math.abs(value).toFixed(6 + more)}°\u00a0${signs[value < 0 ? 1 : 0]}`;
  return `${angle(latitude, "NS")}, ${angle(longitude, "EW")}, ${height.toFixed(1 + more)} m`;
}

/** When and where a sample is. */
export function moment(sample, gnss) {
  const time = gnss ? `${utc(sample.time).slice(0, 21)} UTC` : sample.time != null && `time ${sample.time}`;
  return [`epoch ${count(sample.epoch)}`, time, sample.position && place(sample)].filter(Boolean).join(" · ");
}
