// The mouse and the keys that move the picture, and what shows under the pointer.

import { byId, element, terms } from "./dom.js";
import * as exact from "./exact.js";
import { prefixed } from "./view.js";

// In pixels: how far a click may slip, and how near a zoom must be to a connection to keep to it.
const SLIP = 4;
const NEAR = 10;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowDown: [0, -1], ArrowUp: [0, 1] };
const ZOOMS = { "+": 0.5, "=": 0.5, "-": 2, _: 2, PageUp: 0.1, PageDown: 10 };

export class Pointing {
  #drag = null;
  #hovered = null;

  constructor(view, picture) {
    Object.assign(this, { view, picture });
    const { canvas } = picture;
    canvas.onpointerdown = (event) => this.#press(event);
    canvas.onpointermove = (event) => this.#move(event);
    canvas.onpointerup = canvas.onpointercancel = (event) => this.#release(event);
    canvas.onpointerleave = () => this.#hover(null);
    canvas.ondblclick = (event) => this.#zoom(event, event.shiftKey ? 4 : 0.25, "now");
    canvas.onfocus = () => this.#showCentre(canvas.matches(":focus-visible"));
    canvas.onblur = () => this.#showCentre(false);
    const onWheel = (event) => {
      // A pinch on a touchpad comes as small turns of the wheel, with the control key.
      const pixels = event.deltaY * (event.deltaMode ? 33 : event.ctrlKey ? 5 : 1);
      this.#zoom(event, 2 ** Math.max(-1, Math.min(1, pixels / 150)), "soon");
    };
    canvas.addEventListener("wheel", onWheel, { passive: false });
    view.addEventListener("move", () => this.refresh());
  }

  /** Returns whether the key was one of its own. */
  onKey({ key, shiftKey, target }) {
    const { view, picture } = this;
    if (key in ARROWS) {
      const share = shiftKey ? 1 / (this.#points - 1) : 0.1;
      view.pan(
        view.spans,
        ARROWS[key].map((way) => way * share),
        this.#points,
        "soon",
      );
    } else if (key in ZOOMS) view.zoom(ZOOMS[key], [0, 0], "soon");
    else if (key === "0" || key === "Home") view.zoomHome();
    else if (key === "Enter" && [picture.canvas, document.body].includes(target))
      this.#pick([0, 0]);
    else return false;
    if (key in ARROWS) this.#showCentre(true);
    return true;
  }

  get #points() {
    return this.view.source.live ? (this.picture.sheet?.columns ?? 401) : 1001;
  }

  #offsets(event) {
    const { left, top } = this.picture.canvas.getBoundingClientRect();
    return this.picture.frame.offsetsAt(event.clientX - left, event.clientY - top);
  }

  #inside(event) {
    const offsets = this.#offsets(event);
    return offsets.every((offset) => Math.abs(offset) <= 0.5) ? offsets : null;
  }

  #pixelsBetween([x, y], [otherX, otherY = y]) {
    const { width, height } = this.picture.frame;
    return Math.hypot((x - otherX) * width, (y - otherY) * height);
  }

  #markNear(offsets) {
    const gap = (mark) => this.#pixelsBetween(offsets, this.view.offsetsOf(mark.point));
    return this.picture.marks
      .filter((mark) => gap(mark) < NEAR)
      .sort((one, other) => gap(one) - gap(other))[0];
  }

  #zoom(event, factor, when) {
    const offsets = this.#inside(event);
    if (!offsets) return;
    event.preventDefault();
    const point = this.#markNear(offsets)?.point;
    this.view.zoom(factor, point ? this.view.offsetsOf(point) : offsets, when, point);
  }

  #press(event) {
    const start = this.#inside(event);
    if (!start || event.button) return;
    this.picture.canvas.setPointerCapture(event.pointerId);
    this.#drag = { start, spans: this.view.spans, isBox: event.shiftKey, hasMoved: false };
    this.#showCentre(false);
  }

  #move(event) {
    const [drag, offsets] = [this.#drag, this.#offsets(event)];
    if (!drag || !(drag.hasMoved ||= this.#pixelsBetween(offsets, drag.start) > SLIP)) {
      return this.#hover(this.#inside(event));
    }
    this.#hover(null);
    if (drag.isBox) {
      this.picture.box = [drag.start, offsets];
      return this.picture.redraw();
    }
    this.picture.canvas.classList.add("dragged");
    this.view.pan(
      drag.spans,
      drag.start.map((start, axis) => start - offsets[axis]),
      this.#points,
      "later",
    );
  }

  #release(event) {
    const [drag, { view, picture }] = [this.#drag, this];
    this.#drag = picture.box = null;
    picture.canvas.classList.remove("dragged");
    if (!drag) return;
    if (!drag.hasMoved) this.#pick(drag.start);
    else if (drag.isBox) view.zoomToBox(drag.start, this.#offsets(event));
    else view.set({});
  }

  /** A connection, or else the computed point there, whose orbit has the values shown. */
  #pick(offsets) {
    const {
      view,
      picture: { sheet },
    } = this;
    if (!view.source.live) return;
    const indices = sheet?.locate(view.spans, offsets);
    const coordinates = view.spans.map((span, axis) => [
      span.name,
      indices && sheet.spans[axis].width === span.width
        ? sheet.axes[axis].labels[indices[axis]]
        : exact.format(span.valueAt(offsets[axis])),
    ]);
    view.set(prefixed("pick", this.#markNear(offsets)?.point ?? Object.fromEntries(coordinates)));
  }

  #showCentre(isShown) {
    this.picture.showsCentre = isShown;
    this.picture.redraw();
    this.#hover(isShown ? [0, 0] : null);
  }

  #hover(offsets) {
    this.#hovered = offsets;
    this.refresh();
  }

  /** Brings what shows under the pointer up to date. */
  refresh() {
    const [offsets, tooltip, { sheet, frame }] = [this.#hovered, byId("tooltip"), this.picture];
    const indices = offsets && sheet?.locate(this.view.spans, offsets);
    tooltip.hidden = !indices;
    if (!indices) return;
    tooltip.replaceChildren(...readout(sheet, indices, this.view.source.statuses));
    const beside = (at, size, end) =>
      `${Math.max(at + 18 + size > end ? at - 18 - size : at + 18, 0)}px`;
    tooltip.style.left = beside(frame.x(offsets[0]), tooltip.offsetWidth, frame.x(0.5));
    tooltip.style.top = beside(frame.y(offsets[1]), tooltip.offsetHeight, frame.y(-0.5));
  }
}

function readout(sheet, indices, statuses) {
  const cell = indices[0] * sheet.rows + (indices[1] ?? 0);
  const coordinates = sheet.axes.map(({ labels, lastLabels }, axis) => {
    const unit = exact.power(Math.floor(Math.log10(sheet.spans[axis].width)) - 8);
    const ends = [labels, lastLabels ?? labels].map((all) =>
      exact.format(exact.round(exact.parse(all[indices[axis]]), unit)),
    );
    return [sheet.spans[axis].name, [...new Set(ends)].join(" to ")];
  });
  const values = sheet.layers.map(({ name }, layer) => {
    const [value, status] = [sheet.values[layer][cell], sheet.statuses[layer][cell]];
    if (!sheet.arrived[cell]) return [name, "on its way"];
    const word = status ? (statuses[status]?.[0] ?? `status ${status}`) : "ok";
    return [
      name,
      Number.isNaN(value) ? word : `${Number(value.toPrecision(sheet.digits))} (${word})`,
    ];
  });
  const pooled = `The ${sheet.pool === "min" ? "least" : "largest"} values in that range.`;
  return [
    element("dl", { className: "digits" }, ...terms([...coordinates, ...values])),
    element("p", { className: "hint" }, sheet.axes.some((axis) => axis.lastLabels) ? pooled : ""),
  ];
}
