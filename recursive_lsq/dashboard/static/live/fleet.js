// The fleet view: counts, a table that can be filtered and sorted, and a map of what the filter leaves.

import { el, fill, tile } from "../dom.js";
import { COLUMNS, Line } from "./fleet-line.js";
import { count } from "../format.js";
import { fleetMapFigure } from "../plots/fleet-map.js";
import { MapPlot } from "../plots/map.js";

const MAX_LINES = 1000;
const SHORT_TABLE = 8; // under a longer one, the map would be off the screen
const byName = new Intl.Collator("en", { numeric: true }).compare;

function counts(rows) {
  const fresh = (...statuses) => rows.filter((row) => !row.stale && statuses.includes(row.status)).length;
  const stale = rows.filter((row) => row.stale).length;
  const gnss = rows.filter((row) => row.gnss).length;
  const trouble = (label, value, detail, tone) => tile(label, count(value), detail, value ? tone : "quiet");
  return [
    tile("Streams", count(rows.length), `${count(gnss)} GNSS`),
    trouble("✓ Solving", fresh("ok", "adapted"), `${count(fresh("adapted"))} adapted`, "good"),
    trouble("… Waiting", fresh("waiting"), "no estimate yet", ""),
    trouble("→ Coasting", fresh("coasting"), "on prediction alone", "warn"),
    trouble("! Stale", stale, "nothing heard lately", "warn"),
    trouble(
      "✕ Trouble",
      fresh("unreliable", "stalled"),
      `${count(fresh("stalled"))} stalled, ${count(fresh("unreliable"))} unreliable`,
      "bad",
    ),
  ];
}

export class FleetView {
  intervalMs = 1000;
  #rows = [];
  #lines = new Map();
  #sort = { column: COLUMNS[1], sign: 1 };
  #tiles = el(".tiles.counts");
  #body = el("tbody");
  #footer = el("p.empty");
  #filter = el("input.control", {
    type: "search",
    placeholder: "Filter by name or status",
    "aria-label": "Filter",
    oninput: () => this.redraw(),
  });
  #headings = COLUMNS.map((column) =>
    el(
      `th.${column.style}`,
      { title: column.help ?? "" },
      el("button", { type: "button", onclick: () => this.#sortBy(column) }, column.title),
    ),
  );

  #map = new MapPlot("Map", fleetMapFigure, {
    style: ".map",
    tall: true,
    onPick: (stream) => (location.hash = new URLSearchParams({ stream })),
  });
  #parts = el(
    ".fleet-parts",
    el(".card", el("table.fleet", el("thead", el("tr", ...this.#headings)), this.#body), this.#footer),
    this.#map.node,
  );

  node = el(
    ".stack",
    el(".heading", el("h1", "Fleet"), el(".aside", this.#filter)),
    this.#tiles,
    this.#parts,
  );

  url() {
    return "api/fleet";
  }

  update({ streams }) {
    this.#rows = streams;
    this.redraw();
  }

  close() {}

  redraw() {
    const { column, sign } = this.#sort;
    const wanted = this.#filter.value.trim().toLowerCase();
    const matching = this.#rows
      .filter(
        (row) => row.name.toLowerCase().includes(wanted) || (row.stale ? "stale" : row.status) === wanted,
      )
      .sort((a, b) => sign * (column.order(a) - column.order(b) || byName(a.name, b.name)));
    fill(this.#tiles, ...counts(this.#rows));
    this.#headings.forEach((heading, index) => {
      heading.ariaSort = COLUMNS[index] !== column ? "none" : sign > 0 ? "ascending" : "descending";
    });
    this.#showLines(matching.slice(0, MAX_LINES));
    this.#parts.classList.toggle("long", this.#rows.length > SHORT_TABLE);
    this.#map.show(matching);
    this.#footer.textContent = this.#footnote(matching.length);
    this.#footer.hidden = !this.#footer.textContent;
  }

  #footnote(matching) {
    if (!this.#rows.length) return "No streams yet. Each appears here with its first solution.";
    if (!matching) return "No stream matches the filter.";
    return matching > MAX_LINES ? `${count(matching - MAX_LINES)} more: use the filter to find them.` : "";
  }

  #sortBy(column) {
    this.#sort = { column, sign: column === this.#sort.column ? -this.#sort.sign : 1 };
    this.redraw();
  }

  /** Each stream keeps its own line, which is moved only when it is out of place. */
  #showLines(rows) {
    const lines = new Map();
    let next = this.#body.firstChild;
    for (const row of rows) {
      const line = this.#lines.get(row.name) ?? new Line(row);
      line.show(row);
      lines.set(row.name, line);
      if (line.node === next) next = next.nextSibling;
      else this.#body.insertBefore(line.node, next);
    }
    for (const [name, line] of this.#lines) if (!lines.has(name)) line.remove();
    this.#lines = lines;
  }
}
