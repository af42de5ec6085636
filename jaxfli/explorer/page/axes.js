// A frame with ticks and labels. A narrow axis shows exact offsets from a number in its label.

import * as exact from "./exact.js";
import { Span } from "./view.js";

export const INK = "#1c2128";
export const FONT = "Inter, system-ui, sans-serif";
// Offsets are shown when the width is less than this share of the centre.
const NARROW = 2e-4;

/** A rectangle of a canvas, in which offsets run from -1/2 to 1/2. */
export class Frame {
  constructor(canvas, { left, right, top, bottom }) {
    Object.assign(this, { left, top });
    this.width = Math.max(canvas.clientWidth - left - right, 1);
    this.height = Math.max(canvas.clientHeight - top - bottom, 1);
  }

  x(offset) {
    return this.left + (0.5 + offset) * this.width;
  }

  y(offset) {
    return this.top + (0.5 - offset) * this.height;
  }

  offsetsAt(x, y) {
    return [(x - this.left) / this.width - 0.5, 0.5 - (y - this.top) / this.height];
  }

  /** Calls `draw` with the pen kept inside. */
  within(pen, draw) {
    pen.save();
    pen.beginPath();
    pen.rect(this.left, this.top, this.width, this.height);
    pen.clip();
    draw();
    pen.restore();
  }

  drawAxes(pen, spans, size = 12) {
    const [across, up] = [
      ticksOf(spans[0], this.width / (8 * size)),
      ticksOf(spans[1], this.height / (5 * size)),
    ];
    const bottom = this.top + this.height;
    Object.assign(pen, {
      strokeStyle: "#59636e",
      fillStyle: INK,
      lineWidth: 1,
      font: `${size}px ${FONT}`,
    });
    Object.assign(pen, { textAlign: "center", textBaseline: "middle" });
    pen.strokeRect(this.left - 0.5, this.top - 0.5, this.width + 1, this.height + 1);
    for (const { offset, text } of across.ticks) {
      const [x, half] = [this.x(offset), pen.measureText(text).width / 2];
      pen.fillRect(Math.round(x - 0.5), bottom, 1, 5);
      if (x + half < pen.canvas.clientWidth) pen.fillText(text, x, bottom + 4 + size);
    }
    pen.textAlign = "right";
    for (const { offset, text } of up.ticks) {
      pen.fillRect(this.left - 5, Math.round(this.y(offset) - 0.5), 5, 1);
      pen.fillText(text, this.left - 8, this.y(offset), this.left - 12 - 1.4 * size);
    }
    Object.assign(pen, { textAlign: "center", font: `500 ${size + 1}px ${FONT}` });
    pen.fillText(across.label, this.x(0), bottom + 2.8 * size, this.width);
    pen.save();
    pen.translate(size, this.y(0));
    pen.rotate(-Math.PI / 2);
    pen.fillText(up.label, 0, 0, this.height);
    pen.restore();
    pen.canvas.ariaDescription = `${up.label} against ${across.label}`;
  }
}

function ticksOf(span, most) {
  // A round step is up to 2.5 times the least, so a fifth of the width leaves two ticks.
  const least = span.width / Math.max(most, 5);
  const exponent = Math.floor(Math.log10(least));
  const step =
    BigInt([1, 2, 5, 10].find((lead) => lead * 10 ** exponent >= least) ?? 10) *
    exact.power(exponent);
  const isNarrow = span.width < NARROW * Math.abs(exact.toFloat(span.center));
  const origin = isNarrow ? exact.round(span.center, step) : 0n;
  const ticks = [];
  let value = exact.round(span.center - exact.fromFloat(span.width / 2), step);
  for (; span.offsetOf(value) <= 0.5001; value += step) {
    const text = exact.typeset(exact.format(value - origin));
    if (span.offsetOf(value) >= -0.5001) ticks.push({ offset: span.offsetOf(value), text });
  }
  const shift = exact.typeset(exact.format(origin < 0n ? -origin : origin));
  return { ticks, label: origin ? `${span.name} ${origin < 0n ? "+" : "−"} ${shift}` : span.name };
}

/** A span that holds these floats with a margin, and gives `at(x)`, the offset of a float. */
export function spanAround(name, low, high, leastWidth = 0) {
  if (!(low <= high)) [low, high] = [0, 1];
  [low, high] = [low, high].map((x) => Math.max(-1e100, Math.min(1e100, x)));
  const center = (low + high) / 2;
  const width = Math.max(1.12 * (high - low) || Math.abs(center) || 1, leastWidth, 1e-100);
  return Object.assign(new Span(name, exact.fromFloat(center), width), {
    at: (x) => (x - center) / width,
  });
}

/** Adds a line to the pen's path. It breaks at NaN, and at steps beyond `longest`. */
export function trace(pen, frame, count, offsetsOf, longest = [Infinity, Infinity]) {
  let last = [NaN, NaN];
  for (let index = 0; index < count; index++) {
    const next = offsetsOf(index);
    const joins = next.every((offset, axis) => Math.abs(offset - last[axis]) < longest[axis]);
    const side = (offset) => (Math.abs(offset) > 0.5 ? Math.sign(offset) : NaN);
    // Dashes are slow to draw far outside the frame.
    const isOutside = next.some((offset, axis) => side(offset) === side(last[axis]));
    pen[joins && !isOutside ? "lineTo" : "moveTo"](frame.x(next[0]), frame.y(next[1]));
    last = next;
  }
}
