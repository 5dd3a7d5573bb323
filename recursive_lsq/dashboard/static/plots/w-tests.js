// A bar for each satellite's, or each observation's, w-test.

import { colour, faded } from "../theme.js";
import { axis, legend, line, markers, otherEpoch, plain } from "./plot.js";
import { describe } from "./sky.js";

const CRITICAL_W = 3.29; // two-sided, at the default significance of 0.1%
const LIMIT = 6; // longer bars are cut here and labelled, so that the ordinary ones can be read
const MAX_LABEL = 10;

const cut = (w) => (w == null ? null : Math.max(-LIMIT, Math.min(LIMIT, w)));
const isTested = (mark) => mark.w != null || mark.doppler_w != null;
const largest = ({ w = 0, doppler_w: doppler = 0 }) => (Math.abs(doppler) > Math.abs(w) ? doppler : w);
const label = (name) => plain(name.length > MAX_LABEL ? `${name.slice(0, MAX_LABEL - 1)}…` : name);

function callouts(marks, width) {
  const called = marks.flatMap((mark, x) =>
    mark.state === "excluded" || Math.abs(largest(mark)) > LIMIT ? [[x, mark]] : [],
  );
  const crowded = called.length > (width / marks.length < 30 ? 1 : 6);
  const text = ([, mark]) =>
    [mark.state === "excluded" && "⊗", !crowded && largest(mark).toFixed(1)].filter(Boolean).join(" ");
  return {
    name: "callouts",
    x: called.map(([x]) => x),
    y: called.map(([, mark]) => cut(largest(mark))),
    mode: "text",
    text: called.map(text),
    textposition: called.map(([, mark]) => (largest(mark) < 0 ? "bottom center" : "top center")),
    textfont: { color: colour.muted, size: 10 },
    cliponaxis: false,
    hoverinfo: "skip",
  };
}

export const wFigure = {
  applies: (run) => Boolean(run.marks?.marks.some(isTested)),
  draw(run, { width }) {
    const marks = run.marks.marks.filter(isTested);
    if (run.gnss) marks.sort((a, b) => a.name.localeCompare(b.name, "en"));
    const x = marks.map((_, index) => index);
    const ends = [-0.7, marks.length - 0.3];
    const doppler = marks.some((mark) => mark.doppler_w != null);
    const bars = {
      type: "bar",
      x,
      y: marks.map((mark) => cut(mark.w) ?? 0),
      width: Math.min(0.62, (24 * marks.length) / width),
      marker: {
        color: marks.map((mark) => (mark.state === "excluded" ? faded(colour.muted, 0.5) : colour.accent)),
        line: { width: 0 },
      },
      hovertext: marks.map(describe),
      hoverinfo: "text",
    };
    const diamond = {
      symbol: "diamond",
      size: 6,
      color: colour.second,
      line: { color: colour.card, width: 0.75 },
    };
    const limits = [CRITICAL_W, CRITICAL_W, null, -CRITICAL_W, -CRITICAL_W];
    const data = [
      bars,
      line([...ends, null, ...ends], limits, colour.warn, { dash: "dash", width: 1 }),
      markers(
        x,
        marks.map((mark) => cut(mark.doppler_w)),
        diamond,
      ),
      callouts(marks, width),
    ];
    const upright = width / marks.length < 30;
    const ticks = {
      tickvals: x,
      ticktext: marks.map((mark) => label(mark.name)),
      tickangle: upright ? -90 : 0,
      tickfont: { size: 9 },
    };
    const layout = {
      xaxis: axis({ ...ticks, range: ends, showgrid: false, fixedrange: true }),
      yaxis: axis({
        range: [-1.35 * LIMIT, 1.35 * LIMIT],
        tickvals: [-LIMIT, -3, 0, 3, LIMIT],
        fixedrange: true,
      }),
      margin: { l: 52, r: 14, t: 2, b: upright ? 32 : 24 },
      hovermode: "x",
      dragmode: false,
    };
    const note = legend(
      otherEpoch(run),
      ["▮", colour.accent, run.gnss ? "pseudorange" : "w"],
      doppler && ["◆", colour.second, "Doppler"],
      ["⊗", colour.muted, "excluded"],
      ["╌", colour.warn, `±${CRITICAL_W}`],
    );
    return { data, layout, note };
  },
};
