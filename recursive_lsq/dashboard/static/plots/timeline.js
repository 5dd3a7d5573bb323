// The time axis that a stream's plots share, with its zoom and the cursor at the epoch in focus.

import { el } from "../dom.js";
import { utc } from "../format.js";
import { Plot, axis } from "./plot.js";

const UNIX_TIMES = [1e8, 1e10]; // 1973 to 2286: dates in a CSV file become such times
// The right one has room for half of the last label.
const MARGIN = { l: 52, r: 28, t: 8, b: 24 };
// By the seconds from one tick to the next.
const DATE_FORMATS = [
  [0.5, "%M:%S.%1f"],
  [30, "%H:%M:%S"],
  [43200, "%H:%M"],
  [2e6, "%d %b"],
  [Infinity, "%b %Y"],
];

export class Timeline {
  resetButton = el(
    "button.control.reset",
    { type: "button", hidden: "", onclick: () => this.zoom(null) },
    "Reset zoom",
  );
  #zoom = null;
  #onZoom;
  #onPick;
  #dates = false;
  #position = (sample) => sample.epoch;

  constructor(onZoom, onPick) {
    this.#onZoom = onZoom;
    this.#onPick = onPick;
  }

  plot(title, figure) {
    return new TimePlot(title, figure, this, this.#onPick);
  }

  /** Take a run's samples. A linear stream is drawn by date, by its own time or by epoch: the first that suits all. */
  use({ gnss, samples }) {
    const within = (low, high) => samples.every(({ time }) => time !== null && time > low && time < high);
    this.#dates = gnss || within(...UNIX_TIMES);
    const timed = this.#dates || within(-UNIX_TIMES[0], UNIX_TIMES[0]);
    this.#position = timed ? (sample) => sample.time : (sample) => sample.epoch;
    const positions = samples.map(this.#position);
    const [first, last] = [Math.min(...positions), Math.max(...positions)];
    this.range = this.#zoom ?? (last > first ? [first, last] : [first - 1, first + 1]);
    // One sample beyond each edge, so that lines run up to it.
    const [from, to] = this.range;
    this.samples = samples.filter(
      (_, k) => (positions[k + 1] ?? Infinity) >= from && (positions[k - 1] ?? -Infinity) <= to,
    );
    this.x = this.samples.map((sample) => this.#toAxis(this.#position(sample)));
  }

  /** `range` is in Plotly's terms; null shows everything. */
  zoom(range) {
    this.#zoom = range && range.map((x) => (this.#dates ? fromDate(x) : x));
    this.resetButton.hidden = !range;
    this.#onZoom();
  }

  /** How far across the plots a sample stands, from 0 to 1. */
  share(sample) {
    return (this.#position(sample) - this.range[0]) / (this.range[1] - this.range[0]);
  }

  axis(width) {
    const range = this.range.map((position) => this.#toAxis(position));
    const nticks = Math.max(4, Math.floor(width / 80));
    if (!this.#dates) return axis({ type: "linear", range, nticks, tickangle: 0, exponentformat: "none" });
    const seconds = this.range[1] - this.range[0];
    const [, tickformat] = DATE_FORMATS.find(([below]) => seconds / nticks < below);
    return axis({
      type: "date",
      range,
      nticks,
      tickformat,
      tickangle: 0,
      hoverformat: "%Y-%m-%d %H:%M:%S.%1f UTC",
    });
  }

  #toAxis(position) {
    return this.#dates ? utc(position) : position;
  }
}

/** Plotly leaves off the parts of a date that are zero. */
function fromDate(text) {
  const [day, time = "00:00"] = text.split(" ");
  return Date.parse(`${day}T${time.includes(":") ? time : `${time}:00`}Z`) / 1000;
}

/** Its figure's `draw` is given the timeline's `samples` and `x` in place of the run. */
class TimePlot extends Plot {
  #timeline;
  #cursor = el(".cursor", { hidden: "" });

  constructor(title, figure, timeline, onPick) {
    const draw = (run, { width }) => {
      const { data, yaxis, note } = figure.draw(timeline, run.focus);
      const y = axis({ fixedrange: true, nticks: 5, ...yaxis });
      return {
        data,
        note,
        layout: { xaxis: timeline.axis(width), yaxis: y, margin: MARGIN, hovermode: "x unified" },
      };
    };
    super(title, { applies: figure.applies, draw }, { onPick });
    this.#timeline = timeline;
    this.canvas.append(this.#cursor);
  }

  show(run) {
    super.show(run);
    this.refocus(run);
  }

  /** The cursor is no part of the figure, so moving it draws nothing. */
  refocus({ focus, whole }) {
    const share = whole && focus ? this.#timeline.share(focus) : -1;
    this.#cursor.hidden = !(share >= 0 && share < 1);
    this.#cursor.style.left = `calc(${MARGIN.l}px + (100% - ${MARGIN.l + MARGIN.r}px) * ${share})`;
  }

  config() {
    return { ...super.config(), doubleClick: false };
  }

  listen() {
    super.listen();
    this.graph.on("plotly_doubleclick", () => this.#timeline.zoom(null));
    this.graph.on(
      "plotly_relayout",
      (change) => "xaxis.range[0]" in change && this.#timeline.zoom(this.graph.layout.xaxis.range),
    );
  }
}
