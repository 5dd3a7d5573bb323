// Satellite systems and frequency bands: their names, their order and their colours.

import { colour } from "./theme.js";

// By RINEX letter: the name, and the colour's name in theme.css.
const SYSTEMS = new Map([
  ["G", ["GPS", "accent"]],
  ["R", ["GLONASS", "fourth"]],
  ["E", ["Galileo", "second"]],
  ["C", ["BeiDou", "third"]],
  ["J", ["QZSS", "fifth"]],
  ["I", ["NavIC", "sixth"]],
  ["S", ["SBAS", "muted"]],
  ["L", ["Low orbits", "text"]],
]);

// Signals are grouped as receivers group them: E5b and B2b with L2, and BeiDou's B1I with L1.
export const BANDS = ["L1", "L2", "L5", "L6", "S"];
const BY_RINEX_BAND = { 1: "L1", 2: "L2", 3: "L2", 4: "L1", 5: "L5", 6: "L6", 7: "L2", 8: "L5", 9: "S" };
const EXCEPTIONS = { C2: "L1", R6: "L2" };

export const systemColour = (satellite) => colour[SYSTEMS.get(satellite[0])?.[1] ?? "muted"];

export function bandOf(satellite, signal) {
  return EXCEPTIONS[satellite[0] + signal[0]] ?? BY_RINEX_BAND[signal[0]] ?? "L1";
}

/** The systems that these marks have, in their usual order, each with its satellites by number. */
export function bySystem(marks) {
  const sorted = marks.toSorted((a, b) => a.name.localeCompare(b.name, "en", { numeric: true }));
  return [...SYSTEMS]
    .map(([letter, [name]]) => ({ letter, name, marks: sorted.filter((mark) => mark.name[0] === letter) }))
    .filter((system) => system.marks.length);
}
