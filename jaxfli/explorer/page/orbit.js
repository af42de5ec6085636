// The orbit of the chosen point, with its ends and the bodies.

import { Frame, INK, spanAround, trace } from "./axes.js";
import { byId, freshPen, key, options, terms } from "./dom.js";
import { rounded } from "./exact.js";
import { Channel, floats } from "./requests.js";

const MARGINS = { left: 62, right: 12, top: 10, bottom: 40 };
const [BACKWARD, FORWARD, BODY] = ["#d9541e", "#1f6fc4", "#59636e"];

export class Orbit {
  #channel = new Channel((text) => this.#show(null, text));
  #selects = [byId("orbit-across"), byId("orbit-up")];
  #asked = "";
  #orbit = null;

  constructor(view) {
    this.view = view;
    const { coordinates, discrete } = view.source;
    // The columns of a leg. An end lacks the last.
    this.names = [...coordinates, discrete ? "iterate" : "time"];
    this.#selects.forEach((select, axis) => {
      select.append(...options(this.names));
      select.selectedIndex = coordinates.length > 1 ? axis : 1 - axis;
      select.onchange = () => this.#draw();
    });
    new ResizeObserver(() => this.#draw()).observe(byId("orbit"));
  }

  /** A `connection` at that point tells for how long to follow it, and in what precision. */
  async follow(connection) {
    const { view } = this;
    const [times, wide] = [connection?.times, connection?.precision === "double-double"];
    const asked = JSON.stringify([view.plane, view.pick, view.some(["time"]), times]);
    if (asked === this.#asked) return;
    this.#asked = asked;
    if (!view.pick) {
      this.#channel.cancel();
      return this.#show(null, "Click a point of the picture to see its orbit.");
    }
    byId("orbit-found").classList.add("stale");
    if (!this.#orbit) byId("orbit-note").textContent = "Following the orbit…";
    const found = await this.#channel.ask("orbit", { view: view.keys, times, wide });
    if (!found) return;
    for (const part of [...found.legs, ...found.ends]) part.rows = floats(part.rows);
    const short = found.legs.filter((leg) => Math.abs(leg.reached) < 0.999 * Math.abs(leg.time));
    const why = ({ isCut, reached }) =>
      isCut
        ? `It is too long to draw beyond ${rounded(reached, 4)}.`
        : `It escapes, collides or is lost at ${rounded(reached, 4)}.`;
    this.#show(found, short.map(why).join(" "));
  }

  #show(orbit, note) {
    this.#orbit = orbit;
    byId("orbit-note").textContent = note;
    byId("orbit-found").hidden = byId("projection").hidden = !orbit;
    byId("orbit-found").classList.remove("stale");
    if (orbit)
      byId("orbit-state").replaceChildren(
        ...terms(orbit.state.map((text, at) => [this.names[at], text])),
      );
    this.#draw();
  }

  #draw() {
    const [orbit, canvas] = [this.#orbit, byId("orbit")];
    if (!orbit) return;
    const [pen, frame] = [freshPen(canvas), new Frame(canvas, MARGINS)];
    const columns = this.#selects.map((select) => select.selectedIndex);
    const pointsOf = ({ rows }, width) =>
      Array.from({ length: rows.length / width }, (_, row) =>
        columns.map((column) => rows[row * width + column]),
      );
    const legs = orbit.legs.map((leg) => pointsOf(leg, this.names.length));
    const hasTime = columns.includes(this.names.length - 1);
    const ends = hasTime ? [] : orbit.ends.map((end) => pointsOf(end, this.names.length - 1));
    const isSpace = columns.every((column) => column < orbit.positions);
    const spans = this.#spans([...legs, ...ends].flat(), columns, frame, isSpace);
    const offsetsOf = (point) => point.map((value, axis) => spans[axis].at(value));
    const longest = spans.map((span) => (orbit.periods[span.name] ?? Infinity) / 2 / span.width);

    const dot = (point, radius, colour, isFilled = true) => {
      const [across, up] = offsetsOf(point);
      pen.beginPath();
      pen.arc(frame.x(across), frame.y(up), radius, 0, 2 * Math.PI);
      Object.assign(pen, { fillStyle: colour, strokeStyle: colour, lineWidth: 1.6 })[
        isFilled ? "fill" : "stroke"
      ]();
      return Math.abs(across) < 0.5 && Math.abs(up) < 0.5;
    };
    const line = (points, colour, dashes = []) => {
      pen.beginPath();
      trace(pen, frame, points.length, (index) => offsetsOf(points[index]), longest);
      pen.setLineDash(dashes);
      Object.assign(pen, {
        strokeStyle: colour,
        lineWidth: points.length > 12_000 ? 0.6 : 1.3,
        lineJoin: "round",
      }).stroke();
      pen.setLineDash([]);
    };

    const keys = new Map();
    frame.within(pen, () => {
      orbit.legs.forEach(({ time, reached }, index) => {
        const [points, colour] = [legs[index], time < 0 ? BACKWARD : FORWARD];
        if (orbit.discrete)
          points.forEach((point) => dot(point, points.length > 200 ? 1 : 2.5, colour));
        else line(points, colour);
        keys.set(`${time < 0 ? "back" : "forward"} to ${rounded(reached, 4)}`, [
          orbit.discrete ? "dot" : "line",
          colour,
        ]);
      });
      ends.forEach((points, index) => {
        const isCurve = orbit.ends[index].isCurve;
        if (isCurve) line([...points, points[0]], INK, [4, 3]);
        else points.forEach((point) => dot(point, 5, INK, false));
        keys.set(orbit.ends[index].kind, [isCurve ? "dashed" : "ring", INK]);
      });
      for (const [index, body] of isSpace ? orbit.bodies.entries() : []) {
        if (
          dot(
            columns.map((column) => body[column] ?? 0),
            index ? 4 : 7,
            BODY,
          )
        )
          keys.set("body", ["dot", BODY]);
      }
      dot(legs[0][0], 5, "white");
      dot(legs[0][0], 3.5, "#009e73");
      keys.set("start", ["dot", "#009e73"]);
    });
    frame.drawAxes(pen, spans, 11);
    byId("orbit-legend").replaceChildren(
      ...[...keys].map(([label, looks]) => key(...looks, label)),
    );
  }

  /** In space, a length is the same along both axes. */
  #spans(points, columns, frame, isSpace) {
    const around = (axis, least) => {
      const values = points.map((point) => point[axis]).filter(Number.isFinite);
      const [low, high] = [Math.min, Math.max].map((pick) =>
        values.reduce((a, b) => pick(a, b), values[0]),
      );
      return spanAround(this.names[columns[axis]], low, high, least);
    };
    const sides = [frame.width, frame.height];
    const scale = isSpace ? Math.max(...sides.map((side, axis) => around(axis).width / side)) : 0;
    return sides.map((side, axis) => around(axis, scale * side));
  }
}
