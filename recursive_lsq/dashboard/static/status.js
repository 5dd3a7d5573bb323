// Statuses, kinds of fix and kinds of event. Each is told by a word as well as by its colour.
//
// Red means that a result is missing or not to be trusted. What the filter has dealt with is calm.

import { el } from "./dom.js";

// Sign, tone, and how urgently the fleet view lists it.
const STATUSES = new Map([
  ["ok", ["✓", "good", 0]],
  ["adapted", ["◆", "info", 0]],
  ["waiting", ["…", "quiet", 1]],
  ["coasting", ["→", "warn", 2]],
  ["stale", ["!", "warn", 3]],
  ["stalled", ["✕", "bad", 4]],
  ["unreliable", ["✕", "bad", 5]],
]);

/** From the coarsest kind of fix to the finest, each with its colour's name in theme.css. */
export const FIXES = new Map([
  ["single", "accent"],
  ["differential", "third"],
  ["float", "fourth"],
  ["precise", "second"],
  ["fixed", "good"],
]);

// Kinds of event by tone, the gravest first. A kind that is not here is "info".
const EVENT_TONES = new Map([
  [
    "bad",
    "stalled refused no_epochs internal_error overload conflict unpublished unrecorded lost receiver_fix test_failed constraint_failed",
  ],
  [
    "warn",
    "gap restart late duplicate time_jump wild_time time_reset doppler_sign config_kept input time_tags unused_system",
  ],
  ["info", ""],
  ["quiet", "outlier cycle_slip drift manoeuvre"],
]);

export function badge(tone, text) {
  return el(`span.badge.${tone}`, text);
}

export const statusTone = (status) => STATUSES.get(status)[1];

export function statusBadge(status) {
  const [sign, tone] = STATUSES.get(status);
  return badge(tone, `${sign} ${status}`);
}

export function fixBadge(fix) {
  return el("span.badge", { style: `--tone:var(--${FIXES.get(fix)})` }, fix);
}

/** A stale stream's last status follows in grey: it is no longer known to hold. */
export function streamBadges({ status, stale, fix }) {
  if (stale) return [statusBadge("stale"), " ", badge("quiet", `was ${status}`)];
  const corrected = fix && fix !== "single" && status !== "stalled";
  return corrected ? [statusBadge(status), " ", fixBadge(fix)] : [statusBadge(status)];
}

export function urgency({ status, stale }) {
  return STATUSES.get(stale ? "stale" : status)[2];
}

export function eventName(kind) {
  return kind.replaceAll("_", " ");
}

function eventTone(kind) {
  return [...EVENT_TONES].find(([, kinds]) => kinds.split(" ").includes(kind))?.[0] ?? "info";
}

export function eventRank(kind) {
  return [...EVENT_TONES.keys()].indexOf(eventTone(kind));
}

export function eventBadge(kind) {
  const node = badge(eventTone(kind), eventName(kind));
  node.title = kind;
  return node;
}

/** The sign, the word and the tone of a test's result, in an epoch of the given status. */
export function verdict(test, status) {
  if (!test) return ["–", "untested", "quiet"];
  if (test[0] <= test[1]) return ["✓", "passed", "good"];
  if (status === "unreliable") return ["✕", "failed", "bad"];
  return status === "adapted" ? ["◆", "adapted", "info"] : ["!", "exceeded", "warn"];
}
