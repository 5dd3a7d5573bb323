// The event log: grouped by kind with the gravest first, or in order of time. A filter narrows either.

import { card, el, fill } from "./dom.js";
import { clock, count, plural } from "./format.js";
import { eventBadge, eventName, eventRank } from "./status.js";

export class EventLog {
  #run = null;
  #shown = "";
  #opened = new Set();
  #onPick;
  #list = el("ol.log");
  #empty = el("p.empty");
  #filter = el("input.control", {
    type: "search",
    placeholder: "Filter, such as G05",
    "aria-label": "Filter events",
    oninput: () => this.#draw(),
  });
  #order = el(
    "select.control",
    { "aria-label": "Order of events", onchange: () => this.#draw() },
    el("option", { value: "kind" }, "By kind"),
    el("option", { value: "time" }, "By time"),
  );
  #card = card(
    ".events",
    "Events",
    el(".controls", this.#filter, this.#order),
    el(".scroll", { tabindex: 0 }, this.#list, this.#empty),
  );
  node = this.#card.node;

  constructor(onPick) {
    this.#onPick = onPick;
    // One listener for all lines, since `fill` keeps the old node of a line that looks the same.
    this.#list.addEventListener("click", ({ target }) => this.#clicked(target.closest("li")?.dataset ?? {}));
  }

  /** `event_counts` include the events that are not listed. */
  show(run) {
    this.#run = run;
    const state = JSON.stringify([run.events, run.event_counts]);
    if (state !== this.#shown) this.#draw();
    this.#shown = state;
  }

  #clicked({ kind, epoch }) {
    if (epoch !== undefined) this.#onPick?.(Number(epoch));
    if (kind === undefined) return;
    if (!this.#opened.delete(kind)) this.#opened.add(kind);
    this.#draw();
  }

  #draw() {
    const { events, event_counts: counts, whole } = this.#run;
    const wanted = this.#filter.value.trim().toLowerCase();
    const matches = ({ kind, message }) =>
      `${kind} ${eventName(kind)} ${message}`.toLowerCase().includes(wanted);
    // The live page has the newest first.
    const listed = whole ? events.filter(matches) : events.filter(matches).reverse();
    const grouped = () =>
      counts
        .toSorted(([a], [b]) => eventRank(a) - eventRank(b) || a.localeCompare(b, "en"))
        .flatMap(([kind, total]) => {
          const own = listed.filter((event) => event.kind === kind);
          return this.#group(kind, own, wanted ? own.length : total, Boolean(wanted));
        });
    fill(
      this.#list,
      ...(this.#order.value === "kind" ? grouped() : listed.map((event) => this.#line(event))),
    );
    this.#empty.hidden = listed.length > 0;
    this.#empty.textContent = events.length ? "No listed event matches." : "Nothing has happened.";
    const all = counts.reduce((sum, [, times]) => sum + times, 0);
    fill(
      this.#card.note,
      all > 0 && plural(all, "event"),
      all > events.length && `, ${count(events.length)} listed`,
    );
  }

  /** A closed group shows its first line. A filter opens all groups. */
  #group(kind, events, total, filtered) {
    if (!events.length) return [];
    if (total === 1) return [this.#line(events[0])];
    const open = filtered !== this.#opened.has(kind);
    const button = el("button", { type: "button", "aria-expanded": open }, `${count(total)} times`);
    const unlisted =
      total > events.length && `the ${this.#run.whole ? "first" : "last"} ${events.length} are listed`;
    const summary = open
      ? el("p.muted", unlisted)
      : el("p.muted", `${this.#when(events[0])} ${events[0].message}`);
    const heading = el("li.group", { "data-kind": kind }, button, eventBadge(kind), summary);
    return [heading, ...(open ? events.map((event) => this.#line(event)) : [])];
  }

  #line(event) {
    const { epoch, kind, message } = event;
    return el(
      this.#onPick ? "li.pick" : "li",
      { "data-epoch": epoch },
      el("span.muted", { title: `epoch ${epoch}` }, this.#when(event)),
      eventBadge(kind),
      el("p", message),
    );
  }

  #when({ epoch, time }) {
    return this.#run.gnss && time !== null ? clock(time) : `epoch ${count(epoch)}`;
  }
}
