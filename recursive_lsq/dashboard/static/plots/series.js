// The figures that run along the time axis.

import { count, number, withSigma } from "../format.js";
import { colour, faded } from "../theme.js";
import { area, cross, legend, line, markers } from "./plot.js";
import { MAX_STRETCH, isCorrected, precisionLimit, quantile } from "./precision.js";

const BAND_SIGMAS = 2;
const MAX_DOTTED_SAMPLES = 30;
const MAX_LABEL_RANGE = 2000; // of a value to its axis's span: about five digits
const LOG_AXIS_FROM_RATIO = 30; // of the largest size to the smallest
const LOG_AXIS_DEPTH = 1e-3; // of the critical value: a statistic of zero has no logarithm

const quantity = (sample, name) => sample?.quantities?.find(([own]) => own === name);
export const anySample = (has) => (run) => run.samples.some(has);

/** The quantities of the last sample that has any. */
export function quantityNames(samples) {
  return samples.findLast((sample) => sample.quantities)?.quantities.map(([name]) => name) ?? [];
}

/** A line that answers to the mouse, and whose samples show when they are few. */
export function curve({ x, samples }, y, tint, name) {
  return line(
    x,
    y,
    tint,
    {},
    {
      mode: x.length > MAX_DOTTED_SAMPLES ? "lines" : "lines+markers",
      marker: { size: 4 },
      customdata: samples.map((sample) => sample.epoch),
      hoverinfo: "all",
      hovertemplate: `${name} %{y:.7~g}<extra></extra>`,
    },
  );
}

/** One closed shape for each unbroken stretch. */
function band(x, low, high, tint) {
  const [xs, ys] = [[], []];
  for (let start = 0, end = 0; start < x.length; start = ++end) {
    while (end < x.length && low[end] !== null) end++;
    if (end === start) continue;
    xs.push(...x.slice(start, end), ...x.slice(start, end).reverse(), null);
    ys.push(...high.slice(start, end), ...low.slice(start, end).reverse(), null);
  }
  return area(xs, ys, faded(tint, 0.18));
}

function padded(low, high) {
  const pad = 0.08 * (high - low) || Math.abs(high) * 0.01 || 1;
  return [low - pad, high + pad];
}

/** The axis for sizes such as sigmas: logarithmic where metres and millimetres both occur. */
export function sizeAxis(series, samples) {
  const sizes = series.flat().filter((size) => size > 0);
  const [low, high] = [quantile(sizes, 0.02), quantile(sizes, 1)];
  if (samples.some(isCorrected) && high > LOG_AXIS_FROM_RATIO * low) {
    const [bottom, top] = [Math.floor(Math.log10(low)), Math.log10(high) + 0.15];
    return {
      type: "log",
      range: [bottom, top],
      dtick: Math.ceil((top - bottom) / 5),
      exponentformat: "none",
    };
  }
  const tops = series.map((own) => Math.min(quantile(own, 1), 4 * quantile(own, 0.9)));
  return { type: "linear", range: [0, 1.08 * Math.max(...tops) || 1] };
}

/**
 * Values in their band. The axis holds the value of every precise sample, but not the band's widest moments,
 * such as its first. `hidden` says how many other values lie beyond it.
 */
function banded(time, values, centres, sigmas, name) {
  const edge = (sign) =>
    sigmas.map((sigma, k) => (sigma === null ? null : centres[k] + sign * BAND_SIGMAS * sigma));
  const limit = precisionLimit(time.samples);
  const precise = (all) => all.filter((_, k) => !(time.samples[k].ellipse?.[0] > limit));
  const usual = BAND_SIGMAS * quantile(precise(sigmas), 0.9);
  const low = Math.min(quantile(precise(values), 0), quantile(precise(centres), 0) - usual);
  const high = Math.max(quantile(precise(values), 1), quantile(precise(centres), 1) + usual);
  const whole = padded(Math.min(low, quantile(values, 0)), Math.max(high, quantile(values, 1)));
  const range = whole[1] - whole[0] < MAX_STRETCH * (high - low) ? whole : padded(low, high);
  const shown = values.map((value) => (value < range[0] || value > range[1] ? null : value));
  const beyond = values.filter((value, k) => value !== shown[k]).length;
  return {
    data: [band(time.x, edge(-1), edge(1), colour.accent), curve(time, shown, colour.accent, name)],
    yaxis: { range },
    hidden: beyond > 0 && `${count(beyond)} off scale`,
  };
}

/** What values such as coordinates have in common, where it would not fit into the axis's labels. */
function sharedDigits(values, sigmas) {
  const [low, high] = [quantile(values, 0), quantile(values, 1)];
  const span = high - low + 2 * BAND_SIGMAS * quantile(sigmas, 0.9);
  if (!(span > 0 && Math.abs(low) > MAX_LABEL_RANGE * span)) return 0;
  const step = 10 ** Math.ceil(Math.log10(span));
  return Number((Math.floor(low / step) * step).toPrecision(15));
}

export function quantityFigure(name, unit) {
  return {
    applies: anySample((sample) => quantity(sample, name)),
    draw(time) {
      const own = time.samples.map((sample) => quantity(sample, name));
      const sigmas = own.map((found) => found?.[2] ?? null);
      const base = sharedDigits(
        own.map((found) => found?.[1] ?? null),
        sigmas,
      );
      const values = own.map((found) => (found ? found[1] - base : null));
      const [, last, sigma] = own.findLast(Boolean) ?? [];
      const { data, yaxis, hidden } = banded(time, values, values, sigmas, base ? `${base} +` : "");
      const note = [
        last != null && `${withSigma(last, sigma)} ${unit}`,
        base ? `axis from ${base}` : !hidden && "band ±2σ",
        hidden,
      ];
      return { data, yaxis, note: note.filter(Boolean).join(" · ") };
    },
  };
}

export function errorFigure(axis) {
  return {
    applies: anySample((sample) => sample.error?.[axis] != null),
    draw(time) {
      const errors = time.samples.map((sample) => sample.error?.[axis] ?? null);
      const sigmas = time.samples.map((sample) => sample.quantities?.[axis][2] ?? null);
      const zeros = errors.map(() => 0);
      const { data, yaxis, hidden } = banded(time, errors, zeros, sigmas, "error");
      return { data, yaxis, note: `m · ${hidden || "band ±2σ"}` };
    },
  };
}

export const horizontalErrorFigure = {
  applies: anySample((sample) => sample.error),
  draw(time) {
    const errors = time.samples.map(({ error }) => (error ? Math.hypot(error[0], error[1]) : null));
    const bounds = time.samples.map(({ ellipse }) => ellipse?.[0] ?? null);
    const sized = sizeAxis([errors, bounds], time.samples);
    const linear = {
      type: "linear",
      range: [0, 1.08 * Math.max(quantile(errors, 1), quantile(bounds, 0.95))],
    };
    const yaxis = sized.type === "log" ? sized : linear;
    const bottom = sized.type === "log" ? 10 ** sized.range[0] : 0;
    const floor = bounds.map((bound) => (bound === null ? null : bottom));
    return {
      data: [band(time.x, floor, bounds, colour.accent), curve(time, errors, colour.accent, "error")],
      yaxis,
      note: legend(
        ["—", colour.accent, "error, m"],
        ["■", faded(colour.accent, 0.3), "major semi-axis of the 95% ellipse"],
      ),
    };
  },
};

/** `key` is "test" or "window_test". */
export function testFigure(key) {
  return {
    applies: anySample((sample) => sample[key]),
    draw(time) {
      const tests = time.samples.map((sample) => sample[key]);
      const statistics = tests.map((test) => (test ? Math.max(test[0], LOG_AXIS_DEPTH * test[1]) : null));
      const critical = curve(
        time,
        tests.map((test) => test?.[1] ?? null),
        colour.warn,
        "threshold",
      );
      Object.assign(critical.line, { dash: "dash", width: 1.25 });
      // A statistic over its threshold is the filter's daily work. It is trouble if no exclusion cured it.
      const failed = tests.flatMap((test, k) => (test && time.samples[k].status === "unreliable" ? [k] : []));
      const marks = markers(
        failed.map((k) => time.x[k]),
        failed.map((k) => statistics[k]),
        cross(failed.length > 100 ? 4 : 6),
      );
      const both = [...statistics, ...critical.y];
      const decades = Math.log10(quantile(both, 1) / quantile(both, 0));
      return {
        data: [
          { ...curve(time, statistics, colour.accent, "statistic"), name: "statistic" },
          critical,
          { ...marks, name: "unreliable", cliponaxis: false },
        ],
        yaxis:
          decades > 1.7
            ? { type: "log", exponentformat: "SI", dtick: Math.ceil(decades / 4) }
            : { type: "linear", rangemode: "tozero" },
        note: legend(
          ["—", colour.accent, key === "test" ? "statistic before exclusions" : "statistic"],
          ["╌", colour.warn, "threshold"],
          failed.length > 0 && ["✕", colour.bad, "unreliable"],
        ),
      };
    },
  };
}

export const varianceFactorFigure = {
  applies: anySample((sample) => sample.variance_factor != null),
  draw(time) {
    const values = time.samples.map((sample) => sample.variance_factor ?? null);
    const expected = line([time.x[0], time.x.at(-1)], [1, 1], colour.muted, { dash: "dash", width: 1 });
    const note = `${number(values.findLast((value) => value !== null))} · expected 1`;
    return { data: [expected, curve(time, values, colour.accent, "")], yaxis: { rangemode: "tozero" }, note };
  },
};

export const residualSumFigure = {
  applies: (run) => run.samples.length > 0,
  draw(time) {
    const values = time.samples.map((sample) => sample.wrss);
    return {
      data: [curve(time, values, colour.accent, "")],
      yaxis: { exponentformat: "SI" },
      note: number(values.at(-1)),
    };
  },
};
