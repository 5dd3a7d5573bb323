// Web Mercator, in which map tiles are cut, as metres about an origin; and the layer that shows those tiles.

import { el, fill } from "../dom.js";

const RADIUS_M = 6378137; // WGS 84
const ECCENTRICITY_SQUARED = 6.69437999014e-3;
const MAX_LATITUDE_DEG = 85.0511; // where the square of the world ends
const TILE_PIXELS = 256;
const MAX_ZOOM = 19;
const MAX_ENLARGEMENT = 16; // beyond it a tile is a blur that says nothing
const RADIAN = Math.PI / 180;

const { tiles: TILE_URL, attribution: ATTRIBUTION } = document.body.dataset;
export const hasTiles = Boolean(TILE_URL);

const isometric = (latitude) =>
  Math.asinh(Math.tan(Math.max(-MAX_LATITUDE_DEG, Math.min(MAX_LATITUDE_DEG, latitude)) * RADIAN));

/** True to scale at the origin, in both directions. */
export class Mercator {
  constructor([latitude, longitude]) {
    [this.longitude, this.psi] = [longitude, isometric(latitude)];
    const w = Math.sqrt(1 - ECCENTRICITY_SQUARED * Math.tanh(this.psi) ** 2);
    // Metres for a radian of longitude and of isometric latitude. The ellipsoid makes them differ.
    this.eastScale = RADIUS_M / w / Math.cosh(this.psi);
    this.northScale = (this.eastScale * (1 - ECCENTRICITY_SQUARED)) / w ** 2;
  }

  project([latitude, longitude]) {
    const turn = longitude - this.longitude;
    const east = (turn - 360 * Math.round(turn / 360)) * RADIAN * this.eastScale;
    return [east, (isometric(latitude) - this.psi) * this.northScale];
  }

  latitudeAt(north) {
    return Math.atan(Math.sinh(this.psi + north / this.northScale)) / RADIAN;
  }

  /** It runs on past 180 degrees. */
  longitudeAt(east) {
    return this.longitude + east / this.eastScale / RADIAN;
  }

  /** Metres on the ground for a metre on the map. */
  groundScale(north) {
    return Math.cosh(this.psi) / Math.cosh(this.psi + north / this.northScale);
  }

  /** Across and down the square of the world, from 0 to 1. */
  toWorld(east, north) {
    return [0.5 + this.longitudeAt(east) / 360, 0.5 - (this.psi + north / this.northScale) / (2 * Math.PI)];
  }
}

/** Tiles as plain images under a transparent plot: Plotly's own would need the server to allow CORS. */
export class TileLayer {
  node = el(".map-tiles");
  credit = el("span.credit", { hidden: "" });
  #images = new Map();

  /** The ranges are the plot's, in the projection's metres; the size is in pixels. */
  show(projection, xRange, yRange, { width, height }) {
    const [left, top] = projection.toWorld(xRange[0], yRange[1]);
    const [right, bottom] = projection.toWorld(xRange[1], yRange[0]);
    const fitting = Math.log2(width / (right - left) / TILE_PIXELS);
    const zoom = Math.max(0, Math.min(MAX_ZOOM, Math.round(fitting)));
    const side = 2 ** zoom;
    const across = (column) => Math.round(((column / side - left) / (right - left)) * width);
    const down = (row) => Math.round(((row / side - top) / (bottom - top)) * height);
    const images = new Map();
    if (fitting > -3 && 2 ** (fitting - zoom) <= MAX_ENLARGEMENT) {
      for (let row = Math.max(0, Math.floor(top * side)); row < Math.min(1, bottom) * side; row++) {
        for (let column = Math.floor(left * side); column < right * side; column++) {
          const key = `${zoom}/${column}/${row}`;
          const image = this.#images.get(key) ?? this.#load(zoom, ((column % side) + side) % side, row);
          const [x, y] = [across(column), down(row)];
          image.style.cssText = `left:${x}px;top:${y}px;width:${across(column + 1) - x}px;height:${down(row + 1) - y}px`;
          images.set(key, image);
        }
      }
    }
    for (const [key, image] of this.#images) if (!images.has(key)) image.remove();
    for (const image of images.values()) if (!image.parentNode) this.node.append(image);
    this.#images = images;
    this.#showCredit();
  }

  #load(z, x, y) {
    const src = TILE_URL.replace(/\{([xyz])\}/g, (_, name) => ({ x, y, z })[name]);
    const onerror = ({ target }) => {
      target.hidden = true;
      this.#showCredit();
    };
    return el("img", { alt: "", src, onerror });
  }

  #showCredit() {
    const images = [...this.#images.values()];
    this.credit.hidden = !images.length;
    fill(this.credit, images.every((image) => image.hidden) ? "The map's tiles do not load" : ATTRIBUTION);
  }
}
