// A plot that is to scale and can be dragged and zoomed, over map tiles where the page has a source of them.

import { el } from "../dom.js";
import { colour, faded } from "../theme.js";
import { TileLayer, hasTiles } from "./mercator.js";
import { Plot, TOUCH, axis } from "./plot.js";

const ZOOM_STEP = 2.5;
const METRES_A_PIXEL = [2e-5, 4e5]; // from millimetres to the whole Earth
const CLEAR = "rgba(0,0,0,0)";

function extent(values) {
  const known = values.filter((value) => value !== null);
  return known.reduce(
    ([low, high], value) => [Math.min(low, value), Math.max(high, value)],
    [known[0], known[0]],
  );
}

/**
 * Its figure has a `margin`, a `padding` in pixels about what it shows, and a `draw(run)` that gives `data`, a `note` and:
 * - `x` and `y`, the points that the view must hold, and `leastSpan`, in metres;
 * - `projection`, a Mercator, if there may be tiles; and `key`, which changes when the coordinates do;
 * - optionally `follow`, the point to zoom in on, and `decorate(xRange, yRange, size)`, for more layout.
 */
export class MapPlot extends Plot {
  #figure;
  #tiles = hasTiles ? new TileLayer() : null;
  #centre = null; // the reader's choices; null is the figure's
  #scale = null;
  #drawn = null;
  #held = false;

  constructor(title, figure, options) {
    super(title, { applies: figure.applies, draw: (run, size) => this.#draw(run, size) }, options);
    this.#figure = figure;
    const button = (sign, label, onclick) =>
      el("button.control", { type: "button", title: label, "aria-label": label, onclick }, sign);
    const buttons = el(
      ".map-buttons",
      button("+", "Zoom in", () => this.#zoom(1 / ZOOM_STEP)),
      button("−", "Zoom out", () => this.#zoom(ZOOM_STEP)),
      button("□", "Show all", () => this.#look(null, null)),
    );
    const { l, r, t, b } = figure.margin;
    this.canvas.style.setProperty("--frame", `${t}px ${r}px ${b}px ${l}px`);
    this.canvas.append(el(".map-overlay", buttons, this.#tiles?.credit));
    if (this.#tiles) this.canvas.prepend(this.#tiles.node);
  }

  #zoom(factor) {
    if (!this.#drawn) return;
    const [finest, coarsest] = METRES_A_PIXEL;
    this.#look(
      this.#centre,
      Math.min(Math.max((this.#scale ?? this.#drawn.scale) * factor, finest), coarsest),
    );
  }

  #look(centre, scale) {
    [this.#centre, this.#scale] = [centre, scale];
    this.redraw();
  }

  #draw(run, { width, height }) {
    const { margin, padding } = this.#figure;
    const { data, note, x, y, leastSpan, follow, projection, key, decorate } = this.#figure.draw(run);
    if (key !== this.#drawn?.key) this.#centre = this.#scale = null;
    const size = { width: width - margin.l - margin.r, height: height - margin.t - margin.b };
    const [[west, east], [south, north]] = [extent(x), extent(y)];
    const fitted = (span, pixels) => Math.max(span, leastSpan) / Math.max(pixels - 2 * padding, 1);
    const scale =
      this.#scale ?? Math.max(fitted(east - west, size.width), fitted(north - south, size.height));
    const centre = this.#centre ?? ((this.#scale && follow) || [(west + east) / 2, (south + north) / 2]);
    const [xRange, yRange] = [size.width, size.height].map((pixels, k) =>
      [-0.5, 0.5].map((side) => centre[k] + side * pixels * scale),
    );
    this.#drawn = { scale, projection, size, key };
    this.#tiles?.show(projection, xRange, yRange, size);
    const { xaxis, yaxis, ...more } = decorate?.(xRange, yRange, size) ?? {};
    const shared = {
      exponentformat: "none",
      gridcolor: this.#tiles ? faded(colour.muted, 0.15) : colour.grid,
    };
    const layout = {
      xaxis: axis({ ...shared, range: xRange, nticks: Math.floor(size.width / 70), tickangle: 0, ...xaxis }),
      yaxis: axis({ ...shared, range: yRange, nticks: 7, ...yaxis }),
      margin,
      paper_bgcolor: CLEAR,
      plot_bgcolor: CLEAR,
      dragmode: TOUCH ? false : "pan",
      hovermode: "closest",
      ...more,
    };
    return { data, layout, note };
  }

  /** New data must not pull the map from under the mouse. */
  draw() {
    if (!this.#held) super.draw();
  }

  config() {
    return { ...super.config(), doubleClick: false, showAxisDragHandles: false };
  }

  listen() {
    super.listen();
    const ranges = (change) =>
      ["xaxis", "yaxis"].map((name) =>
        [0, 1].map((end) => change[`${name}.range[${end}]`] ?? this.graph.layout[name].range[end]),
      );
    this.graph.on("plotly_doubleclick", () => this.#look(null, null));
    this.graph.on("plotly_relayouting", (change) => {
      this.#held = true;
      this.#tiles?.show(this.#drawn.projection, ...ranges(change), this.#drawn.size);
    });
    this.graph.on("plotly_relayout", (change) => {
      this.#held = false;
      this.#look(
        ranges(change).map(([low, high]) => (low + high) / 2),
        this.#drawn.scale,
      );
    });
  }
}
