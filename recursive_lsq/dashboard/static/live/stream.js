// One live stream: its heading, its present figures and its plots.

import { el, fill, notice, tile } from "../dom.js";
import { NONE, count, duration, metres, moment, number } from "../format.js";
import { Panels } from "../panels.js";
import { fixOf, isCorrected } from "../plots/precision.js";
import { FIXES, statusTone, streamBadges, verdict } from "../status.js";

const TITLES = { waiting: "… Waiting", coasting: "→ Coasting", unreliable: "✕ Unreliable" };

function testTile(label, test, status, detail = null) {
  const [sign, word, tone] = verdict(test, status);
  const figures = test ? `${number(test[0])} against ${number(test[1])}` : "no redundancy";
  return tile(label, `${sign} ${word}`, detail || figures, tone);
}

function gnssTiles({ ellipse, quantities = [], satellites, protection, dop }) {
  const [, , up, speed] = quantities;
  const level = (axis) => protection && `protection ${metres(protection[axis])}`;
  return [
    tile("Horizontal, 95%", metres(ellipse?.[0]), level(0)),
    tile("Vertical, 95%", metres(up?.[2] == null ? null : 1.96 * up[2]), level(1)),
    tile(
      "Speed",
      speed ? `${speed[1].toFixed(2)} m/s` : NONE,
      speed && `${(3.6 * speed[1]).toFixed(1)} km/h`,
    ),
    tile("Satellites used", satellites.map(count).join(" of "), dop && `HDOP ${dop[0].toFixed(1)}`),
  ];
}

/** Only for a stream that has had corrections, and then for as long as its history shows them. */
function correctionTiles(sample, samples, base) {
  const hasBase = samples.some((each) => each.baseline != null);
  const fix = sample.quantities && fixOf(sample);
  const fixTile = tile("Fix", fix ?? NONE, sample.ambiguities && `${count(sample.ambiguities)} integers`);
  if (fix) fixTile.style.setProperty("--tone", `var(--${FIXES.get(fix)})`);
  const age = sample.correction_age == null ? NONE : duration(sample.correction_age);
  const where = [sample.baseline != null && metres(sample.baseline), base].filter(Boolean).join(" to ");
  return [
    (hasBase || samples.some(isCorrected)) && fixTile,
    samples.some((each) => each.correction_age != null) && tile("Age of corrections", age, where),
  ];
}

function tiles(stream, samples) {
  const sample = samples.at(-1);
  const linear = () => [
    tile("Parameters", count(stream.parameters.length), `largest σ ${number(stream.accuracy)}`),
    testTile("Windowed test", sample.window_test, sample.status === "unreliable" ? "unreliable" : "ok"),
  ];
  return [
    ...(stream.gnss ? [...correctionTiles(sample, samples, stream.base), ...gnssTiles(sample)] : linear()),
    testTile(
      "Model test",
      sample.test,
      sample.status,
      sample.excluded && `${count(sample.excluded)} excluded`,
    ),
    tile("Variance factor", number(sample.variance_factor), "expected 1"),
  ];
}

function warning({ stale, age_s, status, reason }) {
  if (status === "stalled")
    return notice("bad", "✕ Stalled", `Input arrives, and none of it is solved: ${reason}`);
  if (stale) {
    const text =
      age_s === null
        ? "This is the solution that the broker had kept. None has come since the dashboard started."
        : `The last solution came ${duration(age_s)} ago.`;
    return notice("warn", "! Stale", text);
  }
  return reason && status in TITLES && notice(statusTone(status), TITLES[status], reason);
}

export class LiveStreamView {
  intervalMs = 200;
  #name;
  #generation = null;
  #samples = [];
  #drawn = "";
  #badges = el("span");
  #aside = el(".aside");
  #warning = el(".stack");
  #tiles = el(".tiles");
  #panels = new Panels();

  constructor(name) {
    this.#name = name;
    const heading = el(
      ".heading",
      el("a", { href: "#" }, "‹ Fleet"),
      el("h1", name),
      this.#badges,
      this.#aside,
    );
    this.node = el(".stack", heading, this.#warning, this.#tiles, this.#panels.node);
  }

  url() {
    const query = new URLSearchParams({ name: this.#name });
    if (this.#samples.length) {
      query.set("generation", this.#generation);
      query.set("after", this.#samples.at(-1).epoch);
    }
    return `api/stream?${query}`;
  }

  update({ stream, health }) {
    const problem = stream
      ? warning(stream)
      : !health.preparing && notice("quiet", "Nothing heard", "No stream of this name has published yet.");
    fill(this.#warning, problem);
    this.#warning.hidden = !problem;
    if (!stream) return;
    this.#generation = stream.generation;
    this.#samples = [...(stream.append ? this.#samples : []), ...stream.samples].slice(-stream.capacity);
    const focus = this.#samples.at(-1);
    // A fix may come and go by the second. Its reason stands in the heading, so that the plots stay put.
    const fixReason = !problem && stream.reason && el("span.muted", ` ${stream.reason}`);
    fill(this.#badges, ...streamBadges(stream), fixReason);
    fill(this.#aside, focus && moment(focus, stream.gnss));
    fill(this.#tiles, ...(focus ? tiles(stream, this.#samples) : []));
    // An unchanged stream costs no drawing.
    const state = JSON.stringify([stream.generation, stream.epoch, stream.marks?.epoch, stream.event_counts]);
    if (state !== this.#drawn) this.#panels.show({ ...stream, samples: this.#samples, focus });
    this.#drawn = state;
  }

  redraw() {
    this.#panels.redraw();
  }

  close() {
    this.#panels.close();
  }
}
