// The sky plot: north at the top, the zenith in the middle, and a colour for each system.

import { plural } from "../format.js";
import { bySystem, systemColour } from "../systems.js";
import { colour } from "../theme.js";
import { axis, legend, line, markers, plain } from "./plot.js";

const REACH = 101; // degrees from the zenith: the horizon, and room for the compass letters
const LABEL_HALF_SIZE = [10, 4.5]; // pixels, as are the offsets below
const LABEL_SIDES = [
  ["bottom center", 0, -12],
  ["top center", 0, 11],
  ["middle right", 17, 0],
  ["middle left", -17, 0],
];
const inSky = (mark) => mark.azimuth != null && mark.elevation != null;

function project(azimuth, elevation) {
  const [radius, angle] = [90 - Math.max(elevation, 0), (azimuth * Math.PI) / 180];
  return [radius * Math.sin(angle), radius * Math.cos(angle)];
}

const columns = (points) => [points.map(([x]) => x), points.map(([, y]) => y)];

function graticule() {
  const gap = [null, null];
  const ring = (elevation) => [...Array.from({ length: 73 }, (_, step) => project(5 * step, elevation)), gap];
  const spokes = [0, 45, 90, 135].flatMap((azimuth) => [project(azimuth, 0), project(azimuth + 180, 0), gap]);
  const compass = {
    x: [0, 96, 0, -96],
    y: [96, 0, -96, 0],
    text: [..."NESW"],
    mode: "text",
    hoverinfo: "skip",
  };
  const [x, y] = columns([30, 60].map((elevation) => project(0, elevation)));
  const elevations = { ...compass, x, y, text: ["30°", "60°"], textposition: "bottom right" };
  return [
    line(...columns([...ring(0), ...ring(30), ...ring(60), ...spokes]), colour.line, { width: 1 }),
    compass,
    { ...elevations, textfont: { size: 8, color: colour.muted } },
  ];
}

export function describe(mark) {
  const parts = [
    mark.name,
    inSky(mark) && `azimuth ${mark.azimuth}°, elevation ${mark.elevation}°`,
    mark.w != null && `w ${mark.w}`,
    mark.doppler_w != null && `Doppler w ${mark.doppler_w}`,
    mark.note,
  ];
  return parts.filter(Boolean).map(plain).join("<br>");
}

/** Each name goes on a side of its satellite that is free, if one is. Excluded satellites choose first. */
function labelSides(marks, pixelsADegree) {
  const centres = new Map(
    marks.map((mark) => [mark, project(mark.azimuth, mark.elevation).map((x) => x * pixelsADegree)]),
  );
  const taken = [...centres.values()].map(([x, y]) => [x, y, 3, 3]);
  const isFree = ([x, y, w, h]) =>
    taken.every(([x2, y2, w2, h2]) => Math.abs(x - x2) > w + w2 || Math.abs(y - y2) > h + h2);
  const sides = new Map();
  for (const mark of marks.toSorted((a, b) => (b.state === "excluded") - (a.state === "excluded"))) {
    const [x, y] = centres.get(mark);
    const boxes = LABEL_SIDES.map(([side, dx, dy]) => [side, [x + dx, y + dy, ...LABEL_HALF_SIZE]]);
    const [side, box] = boxes.find(([, own]) => isFree(own)) ?? (mark.state === "excluded" ? boxes[0] : []);
    if (!side) continue;
    sides.set(mark, side);
    taken.push(box);
  }
  return sides;
}

function satellites(marks, sides, state, marker) {
  const own = marks.filter((mark) => mark.state === state);
  const color = own.map((mark) => systemColour(mark.name));
  const points = columns(own.map((mark) => project(mark.azimuth, mark.elevation)));
  return markers(
    ...points,
    { color, ...marker },
    {
      name: state,
      mode: "markers+text",
      text: own.map((mark) => (sides.has(mark) ? plain(mark.name) : "")),
      textposition: own.map((mark) => sides.get(mark) ?? "bottom center"),
      textfont: { size: 9, color: colour.muted, weight: state === "excluded" ? 700 : 400 },
      hovertext: own.map(describe),
      hoverinfo: "text",
    },
  );
}

/** What stands in an empty sky: without orbits and a position, no satellite has a direction. */
function unplaced(marks) {
  const systems = bySystem(marks).map(({ name, marks: own }) => `${own.length} ${name}`);
  const text = [
    `<b>${plural(marks.length, "satellite")} tracked</b>`,
    ...systems,
    "directions come with a position",
  ];
  return { x: 0, y: 0, text: text.join("<br>"), showarrow: false, bgcolor: colour.card, font: { size: 12 } };
}

export const skyFigure = {
  applies: (run) => Boolean(run.marks),
  draw(run, { width, height }) {
    const marks = run.marks.marks.filter(inSky);
    const sides = labelSides(marks, Math.min(width, height) / (2 * REACH));
    const data = [
      ...graticule(),
      satellites(marks, sides, "unused", { symbol: "circle-open", size: 7, opacity: 0.7 }),
      satellites(marks, sides, "used", { size: 9 }),
      satellites(marks, sides, "excluded", { symbol: "circle-x-open", size: 10 }),
    ];
    const side = { range: [-REACH, REACH], visible: false, fixedrange: true };
    const has = (state) => marks.some((mark) => mark.state === state);
    return {
      data,
      layout: {
        xaxis: axis(side),
        yaxis: axis({ ...side, scaleanchor: "x" }),
        annotations: marks.length ? [] : [unplaced(run.marks.marks)],
        margin: { l: 8, r: 8, t: 2, b: 8 },
        dragmode: false,
        hovermode: "closest",
      },
      note: legend(
        ...bySystem(marks).map(({ letter, name }) => ["●", systemColour(letter), name]),
        has("excluded") && ["⊗", colour.muted, "excluded"],
        has("unused") && ["○", colour.muted, "unused"],
      ),
    };
  },
};
