// Figures along the time axis that tell how good the solutions are: fix, corrections, geometry, protection.

import { duration } from "../format.js";
import { FIXES } from "../status.js";
import { colour } from "../theme.js";
import { legend, line } from "./plot.js";
import { fixOf, isCorrected, quantile } from "./precision.js";
import { anySample, curve, sizeAxis } from "./series.js";

const STYLES = [
  ["accent", "solid", "—"],
  ["third", "dot", "┈"],
  ["second", "dash", "╌"],
];

/** Up to three curves, each a name and what it takes from a sample. */
function curves(entries, { unit = "", shape = "linear", yaxis = sizeAxis } = {}) {
  return {
    applies: anySample((sample) => entries[0][1](sample) != null),
    draw(time) {
      const data = entries.map(([name, valueOf], k) => {
        const [tint, dash] = STYLES[k];
        const values = time.samples.map((sample) => valueOf(sample) ?? null);
        const trace = curve(time, values, colour[tint], name);
        return { ...trace, name, line: { ...trace.line, dash, shape } };
      });
      const keys = entries.map(([name], k) => [STYLES[k][2], colour[STYLES[k][0]], name]);
      const series = data.map(({ y }) => y);
      return {
        data: data.toReversed(),
        yaxis: yaxis(series, time.samples),
        note: legend(...keys, unit && ["", "", unit]),
      };
    },
  };
}

const fromZero = (series) => ({ range: [0, 1.1 * quantile(series.flat(), 1) || 1] });
const sigmaOf = (axis) => (sample) => sample.quantities?.[axis][2];

export const sigmaFigure = curves(
  [
    ["east", sigmaOf(0)],
    ["north", sigmaOf(1)],
    ["up", sigmaOf(2)],
  ],
  { unit: "m" },
);

export const protectionFigure = curves(
  [
    ["horizontal", (sample) => sample.protection?.[0]],
    ["vertical", (sample) => sample.protection?.[1]],
  ],
  { unit: "m" },
);

export const dopFigure = curves([
  ["HDOP", (sample) => sample.dop?.[0]],
  ["VDOP", (sample) => sample.dop?.[1]],
]);

export const satellitesFigure = curves(
  [
    ["used", (sample) => sample.satellites?.[0]],
    ["seen", (sample) => sample.satellites?.[1]],
  ],
  { shape: "hv", yaxis: fromZero },
);

function lastOf(values, describe) {
  const last = values.findLast((value) => value !== null);
  return last != null && `last ${describe(last)}`;
}

export const ageFigure = {
  applies: anySample((sample) => sample.correction_age != null),
  draw(time) {
    const ages = time.samples.map((sample) => sample.correction_age ?? null);
    return {
      data: [{ ...curve(time, ages, colour.accent, "seconds"), name: "age" }],
      yaxis: { range: [Math.min(0, quantile(ages, 0)) - 0.1, Math.max(1.1 * quantile(ages, 1), 2.2)] },
      note: lastOf(ages, duration),
    };
  },
};

/** The axis spans some metres at least, so that the labels of a long, still baseline fit. */
export const baselineFigure = {
  applies: anySample((sample) => sample.baseline != null),
  draw(time) {
    const lengths = time.samples.map((sample) => sample.baseline ?? null);
    const [low, high] = [quantile(lengths, 0), quantile(lengths, 1)];
    const [unit, name] = high > 1000 ? [1000, "km"] : [1, "m"];
    const pad = 0.08 * (high - low) + 3;
    const values = lengths.map((length) => length && length / unit);
    return {
      data: [{ ...curve(time, values, colour.accent, name), name: "baseline" }],
      yaxis: { range: [Math.max(low - pad, 0) / unit, (high + pad) / unit] },
      note: lastOf(values, (value) => `${value.toFixed(3)} ${name}`),
    };
  },
};

/** A lane for each kind of fix that occurs. An epoch's bar reaches to the next, so that a single one shows. */
export const fixFigure = {
  applies: anySample((sample) => isCorrected(sample) || sample.baseline != null),
  draw(time) {
    const fixes = time.samples.map((sample) => (sample.quantities ? fixOf(sample) : null));
    const lanes = [...FIXES.keys()].filter((fix) => fixes.includes(fix));
    const bars = lanes.map((fix, lane) => {
      const x = fixes.flatMap((own, k) => {
        if (own !== fix) return [];
        const [start, end] = [fixes[k - 1] !== fix, fixes[k + 1] !== fix];
        return [...(start ? [time.x[k]] : []), ...(end ? [time.x[k + 1] ?? time.x[k], null] : [])];
      });
      const marker = { symbol: "line-ns", size: 11, line: { color: colour[FIXES.get(fix)], width: 1.5 } };
      const y = x.map((at) => (at === null ? null : lane));
      return line(x, y, colour[FIXES.get(fix)], { width: 16 }, { name: fix, mode: "lines+markers", marker });
    });
    const path = curve(
      time,
      fixes.map((fix) => (fix ? lanes.indexOf(fix) : null)),
      colour.line,
      "",
    );
    Object.assign(path, { mode: "lines", text: fixes, hovertemplate: "%{text}<extra></extra>" });
    path.line.shape = "hv";
    const ticktext = lanes.map((fix) => (fix === "differential" ? "diff." : fix));
    return {
      data: [path, ...bars],
      yaxis: { range: [-0.6, lanes.length - 0.4], tickvals: lanes.map((_, lane) => lane), ticktext },
    };
  },
};
