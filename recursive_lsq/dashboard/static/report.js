// The offline report: a summary, and the panels with a slider that chooses the epoch in focus.

import { el, fill, notice, tile } from "./dom.js";
import { count, duration, metres, moment, number, percent, plural, utc } from "./format.js";
import { Panels } from "./panels.js";
import { fixOf, isCorrected } from "./plots/precision.js";
import { FIXES, badge, fixBadge, statusBadge } from "./status.js";
import { startTheme } from "./theme.js";

const MAX_NAMED_FILES = 12;
const report = JSON.parse(document.getElementById("report-data").textContent);
const view = document.getElementById("view");
let panels;

function nearest(items, epoch) {
  const distance = (item) => Math.abs(item.epoch - epoch);
  return items.reduce((best, item) => (distance(item) < distance(best) ? item : best), items[0]);
}

function span({ gnss, samples, summary }) {
  const epochs = plural(summary.epochs, "epoch");
  if (!gnss) return epochs;
  const [first, last] = [samples[0].time, samples.at(-1).time];
  return `${utc(first).slice(0, 19)} UTC · ${duration(Math.abs(last - first))} · ${epochs}`;
}

function errorTiles(figures) {
  const vertical = figures.v95_m !== null;
  return [
    tile(
      "Horizontal error, 95%",
      metres(figures.h95_m),
      `median ${metres(figures.h50_m)}, max ${metres(figures.h_max_m)}`.replace(/(?<!,) /g, "\u00a0"),
    ),
    vertical &&
      tile(
        "Vertical error, 95%",
        metres(figures.v95_m),
        `${percent(figures.inside_vertical_share)} within 1.96σ`,
      ),
    tile(
      "Truth inside 95% ellipse",
      percent(figures.inside_share),
      `of ${plural(figures.compared, "epoch")}`,
    ),
  ];
}

function correctionTiles({ fixes, epochs, median_age_s, max_age_s, median_baseline_m }, base) {
  const [best, next] = [...FIXES.keys()].reverse().filter((fix) => fixes[fix]);
  const share = (fix) => percent(fixes[fix] / epochs);
  const corrected = best && (best !== "single" || median_baseline_m !== null);
  return [
    corrected && tile(`Share of ${best}`, share(best), next && `${share(next)} ${next}`),
    median_baseline_m !== null && tile("Baseline", metres(median_baseline_m), base && `to ${base}`),
    median_age_s !== null &&
      tile("Age of corrections", duration(median_age_s), `at most ${duration(max_age_s)}`),
  ];
}

function tiles({ gnss, samples, base, summary: figures }) {
  const { epochs, statuses } = figures;
  const solved = (statuses.ok ?? 0) + (statuses.adapted ?? 0);
  const last = samples.at(-1);
  return [
    ...correctionTiles(figures, base),
    ...(figures.compared ? errorTiles(figures) : []),
    gnss &&
      tile(
        "Median 95% ellipse",
        metres(figures.median_ellipse_m),
        `with ${count(figures.median_satellites)} satellites`,
      ),
    tile("Solved", percent(solved / epochs), plural(solved, "epoch")),
    tile("Exclusions per epoch", number(figures.excluded / epochs), `${count(figures.excluded)} in all`),
    tile("Variance factor", number(last.variance_factor), `residual sum ${number(last.wrss)}`),
  ];
}

function statusCounts({ statuses }) {
  return Object.entries(statuses).map(([status, times]) => {
    const node = statusBadge(status);
    node.append(` ${count(times)}`);
    return node;
  });
}

function streamChooser(run) {
  if (report.runs.length === 1) return null;
  const options = report.runs.map((other) => el("option", other === run ? { selected: "" } : {}, other.name));
  const onchange = (event) => showRun(report.runs[event.target.selectedIndex]);
  return el("select.control", { "aria-label": "Stream", onchange }, ...options);
}

/** The commonest reason for no estimate or for a lesser fix, if that is how much of the run went. */
function shortfall({ reason, summary: { epochs, statuses, fixes } }) {
  if (!reason) return null;
  if (statuses.waiting > epochs / 2) return notice("warn", "… Mostly waiting", reason);
  const best = (fixes.fixed ?? 0) + (fixes.precise ?? 0);
  return best < epochs / 2 && Object.keys(fixes).some((fix) => fix !== "single")
    ? notice("quiet", "Mostly no fix", reason)
    : null;
}

function footnote({ samples, summary }) {
  const thinned =
    samples.length < summary.epochs &&
    `The plots draw ${count(samples.length)} of ${count(summary.epochs)} epochs, extremes and failed tests among them; ` +
      "the figures count every epoch. ";
  return el("p.muted", thinned, "Drag across a plot to zoom; click it, or an event, to look at that epoch.");
}

function sources() {
  const { files } = report;
  const more =
    files.length > MAX_NAMED_FILES && ` and ${plural(files.length - MAX_NAMED_FILES, "more file")}`;
  return files.length > 0 && el("p.muted.files", `From ${files.slice(0, MAX_NAMED_FILES).join(", ")}`, more);
}

function showRun(run) {
  const { samples, snapshots, summary } = run;
  const slider = el("input", { type: "range", max: samples.length - 1, "aria-label": "Epoch in focus" });
  const caption = el("span.muted.caption");
  const status = el("span.status");
  const focusOn = (index) => {
    const sample = samples[index];
    slider.value = index;
    fill(caption, moment(sample, run.gnss));
    fill(status, statusBadge(sample.status), ...(isCorrected(sample) ? [" ", fixBadge(fixOf(sample))] : []));
    panels.focus(sample, nearest(snapshots, sample.epoch));
  };
  slider.addEventListener("input", () => focusOn(slider.valueAsNumber));

  panels?.close();
  panels = new Panels((epoch) => samples.length && focusOn(samples.indexOf(nearest(samples, epoch))));
  // A replay's stream has no name of its own, and goes by its first file.
  const title = run.name === "replay" && report.files.length ? report.files[0] : run.name;
  const heading = el(".heading", el("h1", title), streamChooser(run), ...statusCounts(summary));
  const parts = [heading, notice("warn", "No solutions", "This stream has events only."), panels.node];
  if (samples.length) {
    heading.append(el(".aside", span(run)));
    const unmatched =
      report.truth &&
      run.gnss &&
      !summary.compared &&
      notice("warn", "No errors shown", "No position of this run falls within the time of the true track.");
    parts.splice(
      1,
      1,
      sources(),
      unmatched,
      shortfall(run),
      el(".tiles", ...tiles(run)),
      el(".card.scrubber", slider, caption, status),
    );
    parts.push(footnote(run));
  }
  view.replaceChildren(...parts.filter(Boolean));
  panels.show({ ...run, marks: snapshots.at(-1), whole: true });
  if (samples.length) focusOn(samples.length - 1);
}

startTheme(() => panels?.redraw());
fill(document.getElementById("chips"), badge("quiet", `report · version ${report.version}`));
if (report.runs.length) showRun(report.runs[0]);
else view.replaceChildren(notice("warn", "No solutions", "The input held no epoch."));
