// A card with a Plotly figure in it, drawn when the browser has time.

import { card, el, fill } from "../dom.js";
import { colour } from "../theme.js";

const OFF_SCREEN_INTERVAL_MS = 4000;
const REST = 0.5; // after redrawing, rest for this share of the time it took: the page stays responsive
const DENSE_POINTS = 1300; // longer lines are drawn thinner
const CONFIG = { displayModeBar: false, showTips: false, doubleClick: "autosize" };

/** On a touch screen a drag scrolls the page; it does not zoom a plot. */
export const TOUCH = matchMedia("(pointer: coarse)").matches;

/** Plotly reads tags and entities in its labels. */
export function plain(text) {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

export function axis(settings = {}) {
  return {
    gridcolor: colour.grid,
    zeroline: false,
    showline: false,
    ticklabelstandoff: 4,
    exponentformat: "e",
    ...settings,
  };
}

/** A key for a card's corner, from [sign, colour, words]. */
export function legend(...entries) {
  const item = ([sign, tint, words]) => el("span", el("i", { style: `color:${tint}` }, sign), words);
  return el("span.legend", ...entries.filter(Boolean).map(item));
}

/** A legend's entry for the epoch that the marks are of, where a report has kept only a nearby one. */
export function otherEpoch({ whole, marks, focus }) {
  return whole && marks.epoch !== focus?.epoch && ["", "", `epoch ${marks.epoch}`];
}

export function line(x, y, tint, style = {}, rest = {}) {
  return {
    x,
    y,
    mode: "lines",
    line: { color: tint, width: x.length > DENSE_POINTS ? 1 : 1.5, ...style },
    hoverinfo: "skip",
    ...rest,
  };
}

export function area(x, y, tint) {
  return { x, y, mode: "none", fill: "toself", fillcolor: tint, hoverinfo: "skip" };
}

export function markers(x, y, marker, rest = {}) {
  return { x, y, mode: "markers", marker, hoverinfo: "skip", ...rest };
}

export function cross(size = 7) {
  return { symbol: "x-thin", size, line: { color: colour.bad, width: size / 4.5 } };
}

const waiting = new Set(); // in order of asking, so that each plot gets its turn
let timer = null;

function drawNext() {
  const now = performance.now();
  const plot = [...waiting].find((each) => each.onScreen || now - each.drawnAt > OFF_SCREEN_INTERVAL_MS);
  const rest = plot?.drawnAt < 0 ? 0 : REST;
  timer = null;
  try {
    if (waiting.delete(plot)) {
      plot.graph.ariaBusy = false;
      plot.draw();
    }
  } finally {
    if (waiting.size) timer ??= setTimeout(drawNext, plot ? rest * (performance.now() - now) : 200);
  }
}

/** A figure has `applies(run)`, and `draw(run, size)`, which gives Plotly's `data` and `layout`, and a `note`. */
export class Plot {
  onScreen = true;
  drawnAt = -Infinity;
  #figure;
  #run = null;
  #note;
  #onPick;
  #observers;

  constructor(title, figure, { style = "", tall = false, onPick = null } = {}) {
    this.graph = el(".plot", { role: "img", "aria-label": `${title} plot` });
    this.canvas = el(tall ? ".canvas.tall" : ".canvas", this.graph);
    ({ node: this.node, note: this.#note } = card(style, title, this.canvas));
    this.#figure = figure;
    this.#onPick = onPick;
    this.#observers = [
      new ResizeObserver(() => !this.node.hidden && this.redraw()),
      new IntersectionObserver((entries) => (this.onScreen = entries.at(-1).isIntersecting)),
    ];
    for (const observer of this.#observers) observer.observe(this.canvas);
  }

  show(run) {
    this.#run = run;
    // Decided at once, so that the cards do not jump about as they are drawn.
    this.node.hidden = !this.#figure.applies(run);
    if (this.node.hidden) return;
    waiting.add(this);
    this.graph.ariaBusy = true;
    timer ??= setTimeout(drawNext);
  }

  refocus(run) {
    this.show(run);
  }

  redraw() {
    if (this.#run) this.show(this.#run);
  }

  draw() {
    const size = () => ({ width: this.canvas.clientWidth, height: this.canvas.clientHeight });
    const before = size();
    if (!before.width || !before.height || this.node.hidden) return;
    let figure = this.#figure.draw(this.#run, before);
    fill(this.#note, figure.note);
    // A note that wraps takes a line from the plot, whose lowest labels would be cut off.
    if (size().height !== before.height) figure = this.#figure.draw(this.#run, size());
    Plotly.react(this.graph, figure.data, { ...baseLayout(), ...size(), ...figure.layout }, this.config());
    if (this.drawnAt < 0) this.listen();
    this.drawnAt = performance.now();
  }

  config() {
    return CONFIG;
  }

  listen() {
    this.graph.on(
      "plotly_click",
      ({ points: [point] }) => point.customdata != null && this.#onPick?.(point.customdata),
    );
  }

  close() {
    for (const observer of this.#observers) observer.disconnect();
    waiting.delete(this);
    Plotly.purge(this.graph);
  }
}

function baseLayout() {
  return {
    paper_bgcolor: colour.card,
    plot_bgcolor: colour.card,
    font: { family: colour.font, size: 11, color: colour.muted },
    hoverlabel: {
      bgcolor: colour.card,
      bordercolor: colour.line,
      font: { family: colour.font, color: colour.text },
    },
    margin: { l: 48, r: 14, t: 6, b: 24 },
    showlegend: false,
    dragmode: TOUCH ? false : "zoom",
  };
}
