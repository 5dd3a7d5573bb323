// The columns of the fleet's table, and one stream's line in it.

import { el, fill, svg } from "../dom.js";
import { NONE, duration, metres, number } from "../format.js";
import { eventBadge, streamBadges, urgency, verdict } from "../status.js";

/** A bar for each recent epoch. Passed tests stay under half height, and only unreliable epochs reach the top. */
function trend({ trend: ratios, unreliable }) {
  const bars = { passed: "", adapted: "", unreliable: "" };
  ratios.forEach((ratio, index) => {
    const kind = unreliable.includes(index) ? "unreliable" : ratio > 1 ? "adapted" : "passed";
    if (ratio === null && kind === "passed") return;
    const height = { passed: Math.round(2 + 8 * ratio), adapted: 13, unreliable: 20 }[kind];
    bars[kind] += `M${94 - 4 * (ratios.length - 1 - index)} 20v${-height}`;
  });
  const paths = Object.entries(bars).map(([kind, d]) => svg("path", { class: kind, d }));
  return svg("svg", { class: "trend", viewBox: "0 0 96 20", "aria-hidden": "true" }, ...paths);
}

function testResult({ test, stale, status }) {
  const [sign, word, tone] = verdict(status === "stalled" ? null : test, status);
  return el(`span.toned.${stale ? "quiet" : tone}`, { title: word }, sign, el("span.optional", ` ${word}`));
}

function accuracy(row) {
  if (row.accuracy === null) return NONE;
  return row.gnss ? metres(row.accuracy) : `σ ${number(row.accuracy)}`;
}

const link = ({ name }) => el("a", { href: `#${new URLSearchParams({ stream: name })}`, title: name }, name);
const age = (row) => (row.age_s === null ? (row.stale ? "unknown" : NONE) : duration(row.age_s));

// `order` sorts ascending; `cell` gives the cell's children.
export const COLUMNS = [
  { title: "Stream", style: "name", order: () => 0, cell: link },
  { title: "Status", style: "state", order: (row) => -urgency(row), cell: streamBadges },
  { title: "Age", style: "number", order: (row) => row.age_s ?? Number.MAX_VALUE, cell: age },
  {
    title: "Accuracy",
    style: "number",
    order: (row) => row.accuracy ?? -1,
    cell: accuracy,
    help: "Major semi-axis of the 95% ellipse; for a linear stream, the largest standard deviation",
  },
  {
    title: "Test",
    style: "test",
    order: (row) => (row.test ? row.test[0] / row.test[1] : -1),
    cell: testResult,
  },
  {
    title: "Recent tests",
    style: "optional",
    order: (row) => 100 * row.unreliable.length + row.trend.filter((ratio) => ratio > 1).length,
    cell: trend,
  },
  {
    title: "Satellites",
    style: "number.optional",
    order: (row) => row.satellites?.[0] ?? -1,
    cell: (row) => row.satellites?.join(" of ") ?? NONE,
  },
  {
    title: "Recent event",
    style: "optional",
    order: (row) => (row.event === null ? 1 : 0),
    cell: (row) => row.event && eventBadge(row.event),
  },
];

/** A stream's line. Out of sight, only its status is kept up to date: the rest is most of the cost. */
export class Line {
  static #byNode = new WeakMap();
  static #observer = new IntersectionObserver(
    (entries) => {
      for (const { target, isIntersecting } of entries) Line.#byNode.get(target).#setNear(isIntersecting);
    },
    { rootMargin: "300px" },
  );

  node = el("tr", ...COLUMNS.map(({ style }) => el(`td.${style}`)), el("td.reason"));
  #near = false;
  #row;

  constructor(row) {
    this.#row = row;
    this.#paint();
    Line.#byNode.set(this.node, this);
    Line.#observer.observe(this.node);
  }

  show(row) {
    const changed = ["status", "stale", "reason"].some((key) => row[key] !== this.#row[key]);
    this.#row = row;
    if (this.#near || changed) this.#paint();
  }

  remove() {
    Line.#observer.unobserve(this.node);
    this.node.remove();
  }

  #setNear(near) {
    this.#near = near;
    if (near) this.#paint();
  }

  #paint() {
    COLUMNS.forEach(({ cell }, index) => fill(this.node.cells[index], ...[cell(this.#row)].flat()));
    fill(this.node.lastChild, this.#row.reason);
  }
}
