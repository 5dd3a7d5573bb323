// The fleet's map: each GNSS stream at its last position, over a graticule and with a scale bar.

import { distance, metres } from "../format.js";
import { statusTone, urgency } from "../status.js";
import { colour } from "../theme.js";
import { Mercator } from "./mercator.js";
import { legend, markers, plain } from "./plot.js";

const LEAST_SPAN_M = 400;
const MAX_LABELLED = 24; // beyond it, only streams in trouble are named
const MAX_LABEL = 20;
const PIXELS_A_TICK = 90;
const HALF_A_LABEL_PIXELS = 30;
const SYMBOLS = { good: "circle", warn: "diamond", bad: "x", quiet: "circle-open" };
const RADIAN = Math.PI / 180;

const state = (row) => (row.stale ? "stale" : row.status);
const tone = (row) => (row.status === "adapted" && !row.stale ? "good" : statusTone(state(row)));
const tint = (row) => colour[tone(row)] ?? colour.muted;
const label = (name) => plain(name.length > MAX_LABEL ? `${name.slice(0, MAX_LABEL - 1)}…` : name);

/** The largest of 1, 2 and 5 times a power of ten that is no more than `most`. */
function roundStep(most) {
  const power = 10 ** Math.floor(Math.log10(most));
  return power * ([5, 2].find((factor) => factor * power <= most) ?? 1);
}

/** Round angles between two others, and their labels. */
function angleTicks([low, high], pixels, hemispheres) {
  const step = roundStep((2 * (high - low) * PIXELS_A_TICK) / pixels);
  const edge = ((high - low) * HALF_A_LABEL_PIXELS) / pixels;
  const first = Math.ceil((low + edge) / step);
  const angles = Array.from(
    { length: Math.floor((high - edge) / step) - first + 1 },
    (_, k) => (first + k) * step,
  );
  const decimals = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
  const text = (angle) => {
    const wrapped = angle - 360 * Math.round(angle / 360);
    return `${Math.abs(wrapped).toFixed(decimals)}°${hemispheres[wrapped < 0 ? 1 : 0]}`;
  };
  return { angles, ticktext: angles.map(text) };
}

function graticule(projection, xRange, yRange, { width, height }) {
  const meridians = angleTicks(
    xRange.map((east) => projection.longitudeAt(east)),
    width,
    "EW",
  );
  const parallels = angleTicks(
    yRange.map((north) => projection.latitudeAt(north)),
    height,
    "NS",
  );
  const east = (longitude) => (longitude - projection.longitude) * RADIAN * projection.eastScale;
  const north = (latitude) => projection.project([latitude, 0])[1];
  return {
    xaxis: { tickvals: meridians.angles.map(east), ticktext: meridians.ticktext },
    yaxis: { tickvals: parallels.angles.map(north), ticktext: parallels.ticktext, tickangle: -90 },
  };
}

/** It holds for the middle of the view: Mercator's scale changes with the latitude. */
function scaleBar(projection, xRange, yRange) {
  const span = (xRange[1] - xRange[0]) * projection.groundScale((yRange[0] + yRange[1]) / 2);
  const length = roundStep(span / 4);
  const paper = { xref: "paper", yref: "paper" };
  const ends = { x0: 0.03, x1: 0.03 + length / span, y0: 0.04, y1: 0.04 };
  const text = { x: 0.03, y: 0.04, xanchor: "left", yanchor: "bottom", text: distance(length) };
  return {
    shapes: [{ type: "line", ...paper, ...ends, line: { color: colour.text, width: 2 } }],
    annotations: [{ ...paper, ...text, showarrow: false, font: { color: colour.text } }],
  };
}

/** The direction of the sum of the positions' longitudes, so that a fleet may straddle 180 degrees. */
function middle(positions) {
  const sum = (part) => positions.reduce((total, position) => total + part(position), 0);
  const [sine, cosine] = [Math.sin, Math.cos].map((of) => sum(([, longitude]) => of(longitude * RADIAN)));
  // In whole degrees, so that the coordinates stay as they are while the fleet moves.
  return [sum(([latitude]) => latitude) / positions.length, Math.atan2(sine, cosine) / RADIAN].map(
    Math.round,
  );
}

/** Its "run" is the rows of the fleet's table. */
export const fleetMapFigure = {
  margin: { l: 26, r: 14, t: 6, b: 24 },
  padding: 40,
  applies: (rows) => rows.some((row) => row.position),
  draw(all) {
    const rows = all.filter((row) => row.position).sort((a, b) => urgency(a) - urgency(b)); // trouble on top
    const origin = middle(rows.map((row) => row.position));
    const projection = new Mercator(origin);
    const points = rows.map((row) => projection.project(row.position));
    const [x, y] = [0, 1].map((axis) => points.map((point) => point[axis]));
    const named = new Set(rows.length > MAX_LABELLED ? rows.filter(urgency).slice(-MAX_LABELLED) : rows);
    // Neighbours have their names on opposite sides.
    const fromWest = rows
      .flatMap((row, index) => (named.has(row) ? [index] : []))
      .sort((a, b) => x[a] - x[b]);
    const marker = {
      size: rows.length > 100 ? 8 : 12,
      color: rows.map(tint),
      symbol: rows.map((row) => SYMBOLS[tone(row)]),
      line: { color: colour.card, width: 1 },
    };
    const streams = markers(x, y, marker, {
      name: "streams",
      mode: "markers+text",
      text: rows.map((row) => (named.has(row) ? label(row.name) : "")),
      textposition: x.map((_, index) => (fromWest.indexOf(index) % 2 > 0 ? "bottom center" : "top center")),
      textfont: { color: colour.text, shadow: "auto" },
      customdata: rows.map((row) => row.name),
      hovertext: rows.map((row) => `${plain(row.name)}<br>${state(row)}, ${metres(row.accuracy)}`),
      hoverinfo: "text",
    });
    return {
      data: [streams],
      note: legend(
        ["●", colour.good, "solving"],
        ["◆", colour.warn, "stale or coasting"],
        ["✕", colour.bad, "trouble"],
      ),
      x,
      y,
      leastSpan: LEAST_SPAN_M,
      projection,
      key: String(origin),
      decorate: (...view) => ({ ...graticule(projection, ...view), ...scaleBar(projection, ...view) }),
    };
  },
};
