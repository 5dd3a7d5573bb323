// C/N0 bars by satellite and band. They need no orbits, so they are there from the first epoch.
//
// They are plain elements and no Plotly figure, so that sixty satellites wrap into lines on a phone.

import { card, el, fill } from "./dom.js";
import { legend, otherEpoch } from "./plots/plot.js";
import { BANDS, bandOf, bySystem, systemColour } from "./systems.js";
import { colour, faded } from "./theme.js";

const [WEAKEST_DBHZ, STRONGEST_DBHZ] = [10, 60]; // the lines in panels.css divide this into tens
const OPACITIES = { L1: 1, L2: 0.66, L5: 0.42, L6: 0.26, S: 0.18 };

function signalsOf({ name, cn0 }) {
  return Object.entries(cn0)
    .map(([signal, strength]) => ({ signal, strength, band: bandOf(name, signal) }))
    .sort((a, b) => BANDS.indexOf(a.band) - BANDS.indexOf(b.band));
}

function bar({ signal, strength, band }, tint) {
  const share = Math.min(Math.max((strength - WEAKEST_DBHZ) / (STRONGEST_DBHZ - WEAKEST_DBHZ), 0.02), 1);
  const style = `height:${(100 * share).toFixed(1)}%;background:${faded(tint, OPACITIES[band])}`;
  return el("i", { style, "data-signal": signal });
}

/** Before the first position no satellite is used, and all keep their colour. */
function satellite(mark, anyUsed) {
  const signals = signalsOf(mark);
  const tint = mark.state === "unused" && anyUsed ? colour.muted : systemColour(mark.name);
  const lines = signals.map(({ signal, strength, band }) => `${band} (${signal}): ${strength} dB-Hz`);
  const title = [mark.name, ...lines, mark.note].filter(Boolean).join("\n");
  return el(
    `.satellite.${mark.state}`,
    { title, role: "img", "aria-label": title },
    el("b", Math.max(...signals.map(({ strength }) => strength)).toFixed(0)),
    el(".bars", ...signals.map((signal) => bar(signal, tint))),
    el("span", mark.name),
  );
}

export class SignalBars {
  #systems = el(".signals");
  #card = card("", "Signal strength", this.#systems);
  node = this.#card.node;

  show(run) {
    const marks = run.marks?.marks.filter((mark) => mark.cn0) ?? [];
    this.node.hidden = !marks.length;
    if (!marks.length) return;
    const anyUsed = marks.some((mark) => mark.state === "used");
    const system = ({ letter, name, marks: own }) =>
      el(
        ".system",
        { style: `flex-grow:${own.length}` },
        el("h3", { style: `color:${systemColour(letter)}` }, name),
        el(".satellites", ...own.map((mark) => satellite(mark, anyUsed))),
      );
    fill(this.#systems, ...bySystem(marks).map(system));
    const bands = new Set(marks.flatMap(signalsOf).map(({ band }) => band));
    fill(
      this.#card.note,
      legend(
        otherEpoch(run),
        ["", "", `C/N0, ${WEAKEST_DBHZ} to ${STRONGEST_DBHZ} dB-Hz`],
        ...BANDS.map((band) => bands.has(band) && ["▮", faded(colour.accent, OPACITIES[band]), band]),
        anyUsed && marks.some((mark) => mark.state === "unused") && ["▮", colour.muted, "unused"],
      ),
    );
  }

  refocus(run) {
    this.show(run);
  }
}
