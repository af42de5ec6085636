// The picture: its sheets, and all that is drawn over them.

import { FONT, Frame, INK, spanAround, trace } from "./axes.js";
import { channelsOf, looksOf } from "./colours.js";
import { byId, freshPen } from "./dom.js";
import * as exact from "./exact.js";
import { showLegend } from "./legend.js";
import { Raster } from "./raster.js";

const MARGINS = { left: 84, right: 22, top: 14, bottom: 48 };
// Earlier sheets show through until the latest has covered them.
const MOST_SHEETS = 3;
// In milliseconds, between two drawings of a sheet that is arriving.
const REST = 500;
const MOST_NUMBERED = 40;
const DASHES = { line: [], dashed: [5, 3], dotted: [1.5, 2.5] };
// Both stand out from the picture, and the dashes tell them apart without colour.
const MANIFOLD_COLOURS = {
  map: { stable: "#7cc7ff", unstable: "#35e0a1" },
  inks: { stable: INK, unstable: INK },
};

export class Picture {
  canvas = byId("picture");
  sheets = [];
  marks = [];
  manifolds = null;
  /** Two corners, while a box is dragged. */
  box = null;
  showsCentre = false;
  #isDue = false;
  #drawnAt = 0;
  #timer;
  #raster = null;
  #painted = {};

  constructor(view) {
    this.view = view;
    new ResizeObserver(() => this.redraw()).observe(this.canvas);
    view.addEventListener("move", () => this.redraw());
  }

  get frame() {
    return new Frame(this.canvas, MARGINS);
  }

  /** The latest, unless it is of other settings. */
  get sheet() {
    const latest = this.sheets.at(-1);
    return latest?.settings === this.settings ? latest : null;
  }

  /** What the values at a point depend on, apart from the depth. */
  get settings() {
    return JSON.stringify(this.view.some(["across", "up", "at", "time", "radius"]));
  }

  add(sheet) {
    // One that has barely begun is not worth keeping in the place of a sharp one.
    this.sheets = [...this.sheets.filter((one) => one.progress > 0.05), sheet].slice(-MOST_SHEETS);
    this.#drawnAt = performance.now();
  }

  redraw() {
    if (!this.#isDue) requestAnimationFrame(() => ((this.#isDue = false), this.#draw()));
    this.#isDue = true;
  }

  /** For tiles, which come faster than is worth drawing on the cores that compute them. */
  redrawSoon() {
    const rest = this.#drawnAt + REST - performance.now();
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.redraw(), rest);
  }

  #draw() {
    this.#drawnAt = performance.now();
    const [pen, { frame }, { spans }] = [freshPen(this.canvas), this, this.view];
    const latest = this.sheets.at(-1);
    const drawn = latest && this.#drawn(latest);
    const up = spans[1] ?? valueSpan(drawn?.channels ?? []);
    if (spans[1]) this.#paint(pen, frame, spans);
    const keys = [];
    frame.within(pen, () => {
      if (!spans[1] && latest) this.#drawCurves(pen, frame, latest, drawn, up);
      keys.push(...this.#drawManifolds(pen, frame, drawn?.style));
      keys.push(...this.#drawMarks(pen, frame));
    });
    frame.drawAxes(pen, [spans[0], up]);
    if (drawn) showLegend(drawn, this.view.source.statuses, keys, !spans[1]);
  }

  /** What a sheet needs for drawing, kept until it or its looks change. */
  #drawn(sheet) {
    const looks = looksOf(sheet, this.view.keys);
    if (sheet.axes.length === 1) looks.style = "inks";
    const stamp = JSON.stringify([sheet.number, sheet.version, looks]);
    if (sheet.drawn?.stamp !== stamp) {
      const status = new Uint8Array(sheet.arrived.length);
      const codes = new Set();
      for (const { index } of looks.layers) {
        const own = sheet.statuses[index];
        for (let cell = 0; cell < own.length; cell++) {
          if (own[cell] > status[cell] && sheet.arrived[cell])
            codes.add((status[cell] = own[cell]));
        }
      }
      const channels = channelsOf(sheet, looks, this.view.source.colourMap);
      sheet.drawn = {
        stamp,
        style: looks.style,
        channels,
        status,
        codes,
        standIns: sheet.standIns(),
      };
    }
    return sheet.drawn;
  }

  #paint(pen, frame, spans) {
    const [left, top, width, height] = [frame.left, frame.top, frame.width, frame.height].map(
      (length) => Math.max(Math.round(length * devicePixelRatio), 1),
    );
    if (this.#raster?.image.width !== width || this.#raster.image.height !== height) {
      this.#raster = new Raster(width, height, this.view.source.statuses);
      this.#painted = {};
    }
    const all = this.sheets.filter((sheet) =>
      sheet.spans.every(({ name }, axis) => name === spans[axis].name),
    );
    // None shows through a later one that is finished and fills the view.
    const sheets = all.slice(
      Math.max(
        all.findLastIndex((sheet) => sheet.fills(spans)),
        0,
      ),
    );
    const latest =
      sheets.at(-1) === this.sheet && this.sheet.progress !== 1 ? sheets.splice(-1) : [];
    const paintAll = (some) =>
      some.forEach((sheet) => this.#raster.paint(sheet, sheet.drawn, spans));
    const [behind, before] = [sheets, latest].map((some) =>
      JSON.stringify([
        some.map((sheet) => this.#drawn(sheet).stamp),
        this.view.some(["pick", "grown"], false),
      ]),
    );
    if (behind !== this.#painted.behind) {
      const stale = sheets.filter((sheet) => sheet.settings !== this.settings);
      this.#raster.clear();
      paintAll(stale);
      if (stale.length) this.#raster.fade();
      paintAll(sheets.filter((sheet) => !stale.includes(sheet)));
      this.#raster.save();
      this.#painted = { behind };
    }
    if (before !== this.#painted.before) {
      this.#raster.restore();
      paintAll(latest);
      this.#painted.before = before;
    }
    pen.putImageData(this.#raster.image, left, top);
  }

  #drawCurves(pen, frame, sheet, { channels, status }, up) {
    const edges = sheet.edgesIn(this.view.spans[0], 0);
    const cells = [...sheet.arrived.keys()].filter((cell) => sheet.arrived[cell]);
    for (const cell of cells.filter((cell) => status[cell])) {
      pen.fillStyle = this.view.source.statuses[status[cell]]?.[1] ?? "white";
      pen.fillRect(
        frame.x(edges[cell]),
        frame.top,
        (edges[cell + 1] - edges[cell]) * frame.width + 0.5,
        frame.height,
      );
    }
    pen.globalAlpha = sheet === this.sheet ? 1 : 0.3;
    for (const channel of channels) {
      const height = (cell) =>
        up.at(channel.log && !up.log ? 10 ** channel.levels[cell] : channel.levels[cell]);
      pen.beginPath();
      trace(pen, frame, cells.length, (n) => [
        (edges[cells[n]] + edges[cells[n] + 1]) / 2,
        height(cells[n]),
      ]);
      pen.setLineDash(DASHES[channel.stroke]);
      Object.assign(pen, {
        strokeStyle: channel.colour,
        lineWidth: 1.4,
        lineJoin: "round",
      }).stroke();
    }
    pen.setLineDash([]);
    pen.globalAlpha = 1;
  }

  /** Returns its keys for the legend, as `#drawMarks` does. */
  #drawManifolds(pen, frame, style = "inks") {
    const { spans } = this.view;
    if (!this.manifolds) return [];
    const { curves, periods, tolerance } = this.manifolds;
    if (spans.some((span) => span.width < 100 * tolerance)) {
      return [["dashed", "#8c959f", "grown manifolds: too coarse for this zoom"]];
    }
    const centers = spans.map((span) => exact.toFloat(span.center));
    const offset = (value, axis) => {
      const [gap, period] = [value - centers[axis], periods[axis]];
      return (period ? gap - period * Math.round(gap / period) : gap) / spans[axis].width;
    };
    const longest = periods.map((period, axis) => period / 2 / spans[axis].width || Infinity);
    return Object.entries(curves).map(([name, points]) => {
      const [colour, stroke] = [
        MANIFOLD_COLOURS[style]?.[name] ?? INK,
        name === "stable" ? "dashed" : "line",
      ];
      pen.beginPath();
      trace(
        pen,
        frame,
        points.length / 2,
        (n) => [offset(points[2 * n], 0), offset(points[2 * n + 1], 1)],
        longest,
      );
      if (style === "map") Object.assign(pen, { strokeStyle: "#000c", lineWidth: 3 }).stroke();
      pen.setLineDash(DASHES[stroke]);
      Object.assign(pen, { strokeStyle: colour, lineWidth: 1.2 }).stroke();
      pen.setLineDash([]);
      return [stroke, colour, `grown ${name} manifold`];
    });
  }

  #drawMarks(pen, frame) {
    const { view } = this;
    const placeOf = ([across, up = 0]) => [frame.x(across), frame.y(up)];
    const haloed = (path) => {
      Object.assign(pen, { strokeStyle: "white", lineWidth: 4 }).stroke(path);
      Object.assign(pen, { strokeStyle: INK, lineWidth: 1.6 }).stroke(path);
    };
    const sight = ([x, y], gap, arm) =>
      haloed(
        new Path2D(
          `M${x} ${y}m${gap} 0h${arm}M${x} ${y}m${-gap} 0h${-arm}M${x} ${y}m0 ${gap}v${arm}M${x} ${y}m0 ${-gap}v${-arm}`,
        ),
      );
    const isInView = (offsets) => offsets?.every((offset) => Math.abs(offset) <= 0.5);
    const marks = this.marks
      .map((mark, index) => [view.offsetsOf(mark.point), index + 1])
      .filter(([at]) => isInView(at));
    for (const [offsets, number] of marks) {
      const [[x, y], ring] = [placeOf(offsets), new Path2D()];
      ring.arc(x, y, 7, 0, 2 * Math.PI);
      haloed(ring);
      if (marks.length > MOST_NUMBERED) continue;
      Object.assign(pen, {
        font: `600 12px ${FONT}`,
        strokeStyle: "white",
        lineWidth: 3,
        lineJoin: "round",
        fillStyle: INK,
      });
      pen.strokeText(number, x + 9, y - 8);
      pen.fillText(number, x + 9, y - 8);
    }
    const pick = view.pick && view.offsetsOf(view.pick);
    if (isInView(pick) && pick.length > 1) sight(placeOf(pick), 7, 7);
    else if (isInView(pick))
      haloed(new Path2D(`M${frame.x(pick[0])} ${frame.top}v${frame.height}`));
    if (this.showsCentre) sight(placeOf([0, 0]), 3, 20);
    if (this.box) {
      const [[x, y], [farX, farY]] = this.box.map(placeOf);
      haloed(new Path2D(`M${x} ${y}H${farX}V${farY}H${x}z`));
    }
    return marks.length ? [["ring", INK, "connection"]] : [];
  }
}

/** The vertical axis of a scan along one axis. */
function valueSpan(channels) {
  const log = channels.length > 0 && channels.every((channel) => channel.log);
  let [low, high] = [Infinity, -Infinity];
  for (const channel of channels) {
    for (const level of channel.levels.filter((level) =>
      channel.log ? level > -300 : !Number.isNaN(level),
    )) {
      const value = channel.log && !log ? 10 ** level : level;
      [low, high] = [Math.min(low, value), Math.max(high, value)];
    }
  }
  // The entries of a spectrum are numbered.
  const name = [...new Set(channels.map((channel) => channel.quantity.replace(/ \d+$/, "")))].join(
    ", ",
  );
  return Object.assign(spanAround(log ? `log₁₀ of ${name}` : name, low, high), { log });
}
