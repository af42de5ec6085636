// The view: the keys of the address, and the moves that change them.

import * as exact from "./exact.js";

// In widths of the whole scan.
const WIDEST = { live: 100, stored: 2 };
// A gesture is over, and enters the history, after so many milliseconds of rest.
const REST = 130;

/** The part of an axis that is in view. An offset counts from its centre, in widths. */
export class Span {
  constructor(name, center, width) {
    Object.assign(this, { name, center, width });
  }

  offsetOf(value) {
    return exact.toFloat(value - this.center) / this.width;
  }

  /** With no more digits than can be seen. */
  valueAt(offset) {
    const unit = exact.power(Math.floor(Math.log10(this.width)) - 4);
    return exact.round(this.center + exact.fromFloat(offset * this.width), unit);
  }
}

/** Sends "move" whenever it changes, and "settle" when it is worth asking the server. */
export class View extends EventTarget {
  #timer;

  constructor(source) {
    super();
    this.source = source;
    addEventListener("popstate", () => this.load());
  }

  load() {
    clearTimeout(this.#timer);
    this.keys = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
    this.#tell("move", "settle");
  }

  #tell(...types) {
    for (const type of types) this.dispatchEvent(new Event(type));
  }

  /**
   * An empty value removes its key. It enters the history "now", "soon" after a gesture, or
   * "later", when a button that is held is let go.
   */
  set(changes, when = "now") {
    this.keys = Object.fromEntries(
      Object.entries({ ...this.keys, ...changes }).filter(([, value]) => value),
    );
    clearTimeout(this.#timer);
    this.#tell("move");
    if (when === "now") this.#settle();
    if (when === "soon") this.#timer = setTimeout(() => this.#settle(), REST);
    if (when === "later") this.#timer = setTimeout(() => this.#tell("settle"), REST);
  }

  #settle() {
    const hash = String(new URLSearchParams(this.keys));
    if (hash !== location.hash.slice(1)) history.pushState(null, "", `#${hash}`);
    this.#tell("settle");
  }

  /** The keys that begin with one of these words, or with `keep` false all the others. */
  some(words, keep = true) {
    const entries = Object.entries(this.keys).filter(
      ([key]) => words.includes(key.split(".")[0]) === keep,
    );
    return Object.fromEntries(entries.sort());
  }

  without(words) {
    return Object.fromEntries(Object.keys(this.some(words)).map((key) => [key, ""]));
  }

  /** Tells whether two views show the same plane of the same system. */
  get plane() {
    return JSON.stringify(this.some(["across", "up", "at"]));
  }

  home(name) {
    return this.source.home.find((axis) => axis.name === name);
  }

  /** What cannot be read is taken from the whole scan; `mistake` says so. */
  get spans() {
    return this.source.axes.map((usual, index) => {
      const home = this.home(this.keys[["across", "up"][index]]) ?? this.home(usual);
      const [center, width] = ["center", "width"].map(
        (word) => readable(word, this.keys[`${word}.${home.name}`]) ?? exact.parse(home[word]),
      );
      return new Span(home.name, center, exact.toFloat(width));
    });
  }

  get mistake() {
    for (const [key, text] of Object.entries(this.some(["center", "width", "pick"]))) {
      const [word, name] = key.split(/\.(.*)/);
      if (readable(word, text) !== null) continue;
      const what = { center: "centre", width: "width", pick: "chosen value" }[word];
      return `The ${what} of ${name} must be a decimal number${word === "width" ? " above 0" : ""}, not “${text}”.`;
    }
    return null;
  }

  /** The offsets of a point that is given as text by name; null if it lacks an axis. */
  offsetsOf(point) {
    const values = this.spans.map((span) => exact.parse(point[span.name] ?? ""));
    return values.includes(null)
      ? null
      : this.spans.map((span, axis) => span.offsetOf(values[axis]));
  }

  get pick() {
    const pairs = this.spans.map(({ name }) => [name, this.keys[`pick.${name}`]]);
    return pairs.every(([, text]) => text) ? Object.fromEntries(pairs) : null;
  }

  show(spans, when) {
    const pairs = spans.flatMap(({ name, center, width }) => [
      [`center.${name}`, exact.format(center)],
      [`width.${name}`, exact.format(exact.fromFloat(width))],
    ]);
    this.set(Object.fromEntries(pairs), when);
  }

  /** By whole steps between `points`, so that the server can keep those that stay in view. */
  pan(from, offsets, points, when) {
    const moved = from.map(({ name, center, width }, axis) => {
      const steps = BigInt(Math.round(offsets[axis] * (points - 1)));
      const shift = (exact.fromFloat(width) * steps) / BigInt(points - 1);
      return new Span(
        name,
        center + exact.round(shift, exact.power(Math.floor(Math.log10(width)) - 8)),
        width,
      );
    });
    this.show(moved, when);
  }

  /** Multiplies the widths. What is at `offsets` stays there; a `point`, to every digit. */
  zoom(factor, offsets = [0, 0], when = "now", point = null) {
    const limits = this.spans.map((span) =>
      this.#limits(span.name).map((width) => width / span.width),
    );
    const [least, most] = [
      Math.max(...limits.map(([x]) => x)),
      Math.min(...limits.map(([, x]) => x)),
    ];
    factor = Math.min(Math.max(factor, Math.min(least, 1)), Math.max(most, 1));
    const zoomed = this.spans.map((span, axis) => {
      const width = Number((span.width * factor).toPrecision(3));
      if (point) {
        const shift = exact.parse((offsets[axis] * width).toPrecision(4));
        return new Span(span.name, exact.parse(point[span.name]) - shift, width);
      }
      const next = new Span(span.name, span.center, width);
      if (offsets[axis]) next.center = next.valueAt(offsets[axis] * (span.width / width - 1));
      return next;
    });
    this.show(zoomed, when);
  }

  zoomToBox(corner, opposite) {
    const boxed = this.spans.map((span, axis) => {
      const width = Math.max(
        Math.abs(corner[axis] - opposite[axis]) * span.width,
        this.#limits(span.name)[0],
      );
      return new Span(
        span.name,
        span.valueAt((corner[axis] + opposite[axis]) / 2),
        Number(width.toPrecision(3)),
      );
    });
    this.show(boxed);
  }

  zoomHome() {
    this.set(this.without(["center", "width"]));
  }

  #limits(name) {
    const widest = WIDEST[this.source.live ? "live" : "stored"] * Number(this.home(name).width);
    return [this.source.narrowest[name], widest];
  }
}

function readable(word, text = "") {
  const value = exact.parse(text);
  const size = value === null ? NaN : exact.toFloat(value);
  return Math.abs(size) <= 1e100 && (word !== "width" || size >= 1e-100) ? value : null;
}

/** `{x: "1"}` as `{"pick.x": "1"}`. */
export const prefixed = (word, point) =>
  Object.fromEntries(Object.entries(point).map(([name, text]) => [`${word}.${name}`, text]));
