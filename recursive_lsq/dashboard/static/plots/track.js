// The ground track and its close-up, both to scale, with 95% ellipses.

import { metres, plural } from "../format.js";
import { FIXES } from "../status.js";
import { colour, faded } from "../theme.js";
import { Mercator, hasTiles } from "./mercator.js";
import { area, axis, cross, legend, line, markers } from "./plot.js";
import { MAX_STRETCH, fixOf, isCorrected, precisionLimit, quantile } from "./precision.js";

const ELLIPSE_SIDES = 48;
const TRAIL_SAMPLES = 60;
const MAX_MARKERS = 400; // of one kind: more cost time and show no more
const CLOSE_UP_RADII = 1.7; // the close-up reaches this many major semi-axes from the position
const CENTIMETRES_BELOW_M = 0.5;

const placed = (sample) => Boolean(sample?.quantities);
const local = ({ quantities: [east, north] }) => [east[1], north[1]];
const columns = (points) => [0, 1].map((axis) => points.map((point) => point?.[axis] ?? null));
const fixColour = (sample) => colour[FIXES.get(fixOf(sample))];
const spread = (samples) => samples.filter((_, k) => k % Math.ceil(samples.length / MAX_MARKERS) === 0);

/** The sample in focus or, while it has no position, the last before it that has. */
function lastPlaced({ samples, focus }) {
  return samples.slice(0, samples.indexOf(focus) + 1).findLast(placed) ?? samples.find(placed);
}

/** `unit` is the plot's units to a metre. */
function ellipse(sample, [x, y], unit = 1) {
  const [major, minor, degrees] = sample.ellipse ?? [0, 0, 0];
  const azimuth = (degrees * Math.PI) / 180;
  const outline = Array.from({ length: ELLIPSE_SIDES + 1 }, (_, side) => {
    const along = unit * major * Math.cos((2 * Math.PI * side) / ELLIPSE_SIDES);
    const across = unit * minor * Math.sin((2 * Math.PI * side) / ELLIPSE_SIDES);
    return [
      x + along * Math.sin(azimuth) + across * Math.cos(azimuth),
      y + along * Math.cos(azimuth) - across * Math.sin(azimuth),
    ];
  });
  const shape = area(...columns(outline), faded(fixColour(sample), 0.14));
  return { ...shape, name: "ellipse", mode: "lines", line: { color: fixColour(sample), width: 1.5 } };
}

const here = (sample, [x, y], size) =>
  markers([x], [y], { size, color: fixColour(sample), line: { color: colour.card, width: 2 } });

/** Epochs that stand out from the line, as [name, sign in the legend, marker, samples]. */
function highlights(samples) {
  const fixes = samples.some(isCorrected) ? [...FIXES] : [];
  const ofStatus = (status) => samples.filter((sample) => sample.status === status);
  return [
    ...fixes.map(([fix, tint]) => [
      fix,
      "●",
      { size: 4, color: colour[tint] },
      samples.filter((s) => fixOf(s) === fix),
    ]),
    ["coasting", "○", { symbol: "circle-open", size: 6, color: colour.warn }, ofStatus("coasting")],
    ["unreliable", "✕", { ...cross(6), color: colour.bad }, ofStatus("unreliable")],
  ].filter(([, , , own]) => own.length);
}

/** The samples that the view holds at first, and how many it leaves out. */
function framed(samples, focus, leastSpan) {
  const limit = precisionLimit(samples);
  const precise = samples.filter((sample) => sample === focus || !(sample.ellipse?.[0] > limit));
  const span = (own) =>
    Math.max(
      leastSpan,
      ...columns(own.map(local)).map((values) => quantile(values, 1) - quantile(values, 0)),
    );
  const held = span(samples) > MAX_STRETCH * span(precise) ? precise : samples;
  return { held, beyond: samples.length - held.length };
}

export const trackFigure = {
  margin: { l: 56, r: 14, t: 6, b: 24 },
  padding: 18,
  applies: (run) => run.samples.some(placed),
  draw(run) {
    const { samples, origin } = run;
    const projection = hasTiles ? new Mercator(origin) : null;
    const place = (sample) => (projection ? projection.project(sample.position) : local(sample));
    const truePlace = (sample) => place(sample).map((value, axis) => value - sample.error[axis]);
    const focus = lastPlaced(run);
    const marked = highlights(samples.filter(placed));
    const corrected = samples.some(isCorrected);
    const data = [
      line(...columns(samples.map((s) => s.error && truePlace(s))), faded(colour.second, 0.45), { width: 5 }),
      line(
        ...columns(samples.map((sample) => (placed(sample) ? place(sample) : null))),
        corrected ? faded(colour.muted, 0.4) : colour.accent,
        hasTiles && !corrected ? { width: 2.5 } : {},
        {
          name: "track",
          customdata: samples.map((sample) => sample.epoch),
          hoverinfo: "all",
          hovertemplate: "epoch %{customdata}<br>%{x:.3f} m east, %{y:.3f} m north<extra></extra>",
        },
      ),
      ...marked.map(([name, , marker, own]) => markers(...columns(spread(own).map(place)), marker, { name })),
      ellipse(focus, place(focus), projection ? 1 / projection.groundScale(place(focus)[1]) : 1),
      here(focus, place(focus), 10),
    ];
    const leastSpan = 2 * (focus.ellipse?.[0] || 1);
    const { held, beyond } = framed(samples.filter(placed), focus, leastSpan);
    const [x, y] = columns(held.map(place));
    const note = legend(
      ["", "", "metres from the start"],
      beyond > 0 && ["", "", `scaled without ${plural(beyond, "coarse epoch")}`],
      samples.some((sample) => sample.error) && ["▬", faded(colour.second, 0.6), "truth"],
      ...marked.map(([name, sign, { color }]) => [sign, color, name]),
    );
    return { data, note, x, y, leastSpan, follow: place(focus), projection, key: String(origin) };
  },
};

export const closeUpFigure = {
  applies: trackFigure.applies,
  draw(run, { width, height }) {
    const focus = lastPlaced(run);
    const end = run.samples.indexOf(focus) + 1;
    const trail = run.samples.slice(Math.max(0, end - TRAIL_SAMPLES), end).filter(placed);
    const [errorEast, errorNorth] = focus.error ?? [0, 0];
    const reach = Math.max(
      CLOSE_UP_RADII * (focus.ellipse?.[0] || 1),
      1.2 * Math.hypot(errorEast, errorNorth),
    );
    const [unit, unitName] = reach < CENTIMETRES_BELOW_M ? [100, "centimetres"] : [1, "metres"];
    const offset = (sample) => local(sample).map((value, axis) => unit * (value - local(focus)[axis]));
    const margin = { l: 40, r: 14, t: 6, b: 24 };
    const aspect = (width - margin.l - margin.r) / (height - margin.t - margin.b);
    const side = (stretch) => ({
      range: [-reach, reach].map((edge) => unit * edge * Math.max(stretch, 1)),
      fixedrange: true,
    });
    const dots = { size: 5, color: trail.map((sample) => faded(fixColour(sample), 0.6)), line: { width: 0 } };
    const diamond = { symbol: "diamond", size: 10, color: colour.second };
    const data = [
      ellipse(focus, [0, 0], unit),
      line(
        ...columns(trail.map(offset)),
        faded(colour.muted, 0.35),
        {},
        { mode: "lines+markers", marker: dots },
      ),
      here(focus, [0, 0], 12),
      focus.error && markers([-unit * errorEast], [-unit * errorNorth], diamond),
    ];
    const note = legend(
      ["", "", unitName],
      ["○", fixColour(focus), `95%: ${metres(focus.ellipse?.[0])}`],
      focus.error && ["◆", colour.second, "truth"],
    );
    const xaxis = axis({ nticks: 8, ...side(aspect) });
    const yaxis = axis({ nticks: 7, scaleanchor: "x", ...side(1 / aspect) });
    return { data: data.filter(Boolean), note, layout: { xaxis, yaxis, margin, dragmode: false } };
  },
};
