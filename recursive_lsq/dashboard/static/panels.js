// The plots and lists of one stream, for the live page and the report alike.
//
// They show a "run": { gnss, origin, samples, focus, marks, events, parameters }, where `focus` is the
// sample that the close-up and the sky belong to. samples.py and marks.py define the parts.

import { card, el, fill } from "./dom.js";
import { EventLog } from "./event-log.js";
import { estimate, number } from "./format.js";
import { MapPlot } from "./plots/map.js";
import { Plot } from "./plots/plot.js";
import * as quality from "./plots/quality.js";
import * as series from "./plots/series.js";
import { skyFigure } from "./plots/sky.js";
import { Timeline } from "./plots/timeline.js";
import { closeUpFigure, trackFigure } from "./plots/track.js";
import { wFigure } from "./plots/w-tests.js";
import { SignalBars } from "./signals.js";

const GNSS_QUANTITIES = [
  ["east", "East", "m"],
  ["north", "North", "m"],
  ["up", "Up", "m"],
  ["speed", "Speed", "m/s"],
];
const row = (...parts) => el(".row", ...parts.map((part) => part.node ?? part));

class ParameterTable {
  #body = el("tbody");
  #headings = el("tr", el("th", "Name"), el("th.number", "Estimate"), el("th.number", "σ"));
  node = card(
    "",
    "Parameters",
    el(".scroll", { tabindex: 0 }, el("table", el("thead", this.#headings), this.#body)),
  ).node;

  show({ parameters }) {
    const line = ([name, value, sigma]) =>
      el(
        "tr",
        el("td", { title: name }, name),
        el("td.number", estimate(value, sigma)),
        el("td.number", number(sigma)),
      );
    fill(this.#body, ...parameters.map(line));
  }
}

export class Panels {
  node = el(".stack");
  #run = null;
  #arrangement = null;
  #parts = [];
  #onPick;
  #timeline;

  /** With `onPick(epoch)`, a click on a plot or an event chooses the epoch in focus. */
  constructor(onPick = null) {
    this.#onPick = onPick;
    this.#timeline = new Timeline(() => this.redraw(), onPick);
  }

  show(run) {
    this.#run = run;
    const names = run.gnss ? [] : series.quantityNames(run.samples);
    const arrangement = JSON.stringify([run.gnss, names]);
    if (arrangement !== this.#arrangement) {
      this.close();
      this.#arrangement = arrangement;
      this.node.replaceChildren(
        ...(run.gnss ? this.#gnssRows() : this.#linearRows(names)),
        this.#timeline.resetButton,
      );
    }
    this.redraw();
  }

  /** Move the focus, drawing again only what depends on it. */
  focus(sample, marks) {
    Object.assign(this.#run, { focus: sample, marks });
    for (const part of this.#parts) part.refocus?.(this.#run);
  }

  redraw() {
    if (!this.#run) return;
    this.#timeline.use(this.#run);
    for (const part of this.#parts) part.show(this.#run);
  }

  close() {
    for (const part of this.#parts.splice(0)) part.close?.();
  }

  #gnssRows() {
    const errors = ["East", "North", "Up"].map((title, axis) =>
      this.#overTime(`${title} error`, series.errorFigure(axis)),
    );
    return [
      row(
        this.#add(
          new MapPlot("Ground track", trackFigure, { style: ".wide", tall: true, onPick: this.#onPick }),
        ),
        this.#plot("Close-up", closeUpFigure, { tall: true }),
        this.#plot("Sky", skyFigure, { tall: true }),
      ),
      row(this.#add(new SignalBars())),
      row(
        this.#overTime("Fix", quality.fixFigure),
        this.#overTime("Age of corrections", quality.ageFigure),
        this.#overTime("Baseline", quality.baselineFigure),
      ),
      row(this.#overTime("Horizontal error", series.horizontalErrorFigure)),
      row(...errors),
      row(
        this.#overTime("Protection levels", quality.protectionFigure),
        this.#overTime("Dilution of precision", quality.dopFigure),
        this.#overTime("Satellites", quality.satellitesFigure),
      ),
      this.#testRow("w-test of each satellite"),
      row(
        ...GNSS_QUANTITIES.map(([name, title, unit]) =>
          this.#overTime(title, series.quantityFigure(name, unit)),
        ),
      ),
      row(this.#overTime("Standard deviations", quality.sigmaFigure), ...this.#adjustmentPlots()),
    ];
  }

  #linearRows(names) {
    return [
      row(...names.map((name) => this.#overTime(name, series.quantityFigure(name, "")))),
      this.#testRow("w-test of each observation"),
      row(this.#add(new ParameterTable()), ...this.#adjustmentPlots()),
    ];
  }

  #testRow(title) {
    const plots = [this.#overTime("Model test", series.testFigure("test")), this.#plot(title, wFigure)];
    return row(el(".stack.wide", ...plots.map((plot) => plot.node)), this.#add(new EventLog(this.#onPick)));
  }

  #adjustmentPlots() {
    return [
      this.#overTime("Windowed test", series.testFigure("window_test")),
      this.#overTime("Variance factor", series.varianceFactorFigure),
      this.#overTime("Running residual sum", series.residualSumFigure),
    ];
  }

  #plot(title, figure, options) {
    return this.#add(new Plot(title, figure, options));
  }

  #overTime(title, figure) {
    return this.#add(this.#timeline.plot(title, figure));
  }

  #add(part) {
    this.#parts.push(part);
    return part;
  }
}
