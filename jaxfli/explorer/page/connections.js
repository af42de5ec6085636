// Refining a point, searching the view, and the list of what was found.

import { byId, element, sentence, terms } from "./dom.js";
import * as exact from "./exact.js";
import { Channel } from "./requests.js";
import { prefixed } from "./view.js";

const MOST_MARKS = 500;
const say = (text) => (byId("search-note").textContent = text);

export class Connections {
  #channel = new Channel(say);
  #plane = null;

  /** `onChange` is called when the picture's marks have changed. */
  constructor(view, picture, onChange) {
    Object.assign(this, { view, picture, onChange });
    byId("refine").onclick = () => this.#refine(view.pick, false);
    byId("find-all").onclick = () => this.#findAll();
    byId("clear-marks").onclick = () => (say(""), this.#keep([]));
    byId("copy-marks").onclick = (event) => copy(event.target, this.#table());
    new ResizeObserver(revealChosen).observe(byId("marks"));
    view.addEventListener("move", () => this.#update());
  }

  /** The mark at the chosen point, if there is one. */
  get chosen() {
    const { pick } = this.view;
    return (
      pick &&
      this.picture.marks.find(({ point }) =>
        Object.keys(pick).every((name) => point[name] === pick[name]),
      )
    );
  }

  #update() {
    const { view } = this;
    if (view.plane !== this.#plane) {
      this.#plane = view.plane;
      this.#channel.cancel();
      this.picture.marks = [];
      this.#list();
      say(
        view.source.ends.length
          ? ""
          : "There are no ends to connect. Give an indicator a window, or the config a [connection].",
      );
    }
    byId("find-all").disabled = !view.source.ends.length;
    byId("refine").disabled = !view.source.ends.length || !view.pick;
    const chosen = this.picture.marks.indexOf(this.chosen);
    const [list, item] = [byId("marks"), byId("marks").children[chosen]];
    if (item?.classList.contains("chosen")) return;
    list.querySelector(".chosen")?.classList.remove("chosen");
    item?.classList.add("chosen");
    revealChosen();
  }

  async #refine(point, wide) {
    say("");
    const body = { view: { ...this.view.keys, ...prefixed("pick", point) }, wide };
    const [found] = (await this.#channel.ask("refine", body, { label: "Refining…" })) ?? [];
    if (!found) return;
    if (!found.converged)
      return say(`No connection was found (${found.status}). ${sentence(found.message)}`);
    const mark = this.#add([found]).find((one) => isSame(one, found));
    // A view that was centred on the point follows it to its new digits.
    const isCentred = this.view.offsetsOf(point).every((offset) => offset === 0);
    this.view.set({
      ...prefixed("pick", mark.point),
      ...(isCentred && wide ? prefixed("center", mark.point) : {}),
    });
    if (this.view.offsetsOf(mark.point).some((offset) => Math.abs(offset) > 0.5))
      say("That connection lies outside the view.");
  }

  async #findAll() {
    say("");
    const found = await this.#channel.ask(
      "connections",
      { view: this.view.keys },
      { label: "Searching the view…" },
    );
    if (!found) return;
    this.#add(found);
    const count =
      found.length === 1 ? "One connection was" : `${found.length || "No"} connections were`;
    say(`${count} found in view.${found.length ? "" : " A longer time may show some."}`);
  }

  /** A point that is found again keeps its number, and the better of its two sets of digits. */
  #add(found) {
    const marks = [...this.picture.marks];
    for (const one of found) {
      const index = marks.findIndex((mark) => isSame(mark, one));
      if (index < 0) marks.push(one);
      else if (one.error < marks[index].error) marks[index] = one;
    }
    this.#keep(marks.slice(-MOST_MARKS));
    return this.picture.marks;
  }

  #keep(marks) {
    this.picture.marks = marks;
    this.#list();
    this.#update();
    this.picture.redraw();
    this.onChange();
  }

  #list() {
    byId("marks").replaceChildren(
      ...this.picture.marks.map((mark, index) => this.#item(mark, index + 1)),
    );
    byId("mark-actions").hidden = !this.picture.marks.length;
  }

  #item(mark, number) {
    const { point, error, angle, precision } = mark;
    const button = (label, title, onclick) =>
      element("button", { className: "link", title, onclick }, label);
    const guess = `{ ${Object.entries(point)
      .map((pair) => pair.join(" = "))
      .join(", ")} }`;
    const actions = [
      button("Centre", "Put it in the middle, where zooming keeps it", () =>
        this.view.set({ ...prefixed("center", point), ...prefixed("pick", point) }),
      ),
      precision === "double-double"
        ? ""
        : button("More digits", "Refine it in double-double", () => this.#refine(point, true)),
      button("Copy", "Copy it as a config writes it", (event) => copy(event.target, guess)),
    ];
    const facts = [
      error !== null && `error below ${exact.rounded(error, 2)}`,
      angle !== null && `angle ${exact.rounded(angle, 3)}°`,
    ];
    return element(
      "li",
      {},
      element(
        "div",
        { className: "heading" },
        element("b", {}, number),
        element("span", {}, ...actions),
      ),
      element("dl", { className: "digits" }, ...terms(Object.entries(point))),
      element("p", { className: "hint" }, facts.filter(Boolean).join(", ")),
    );
  }

  #table() {
    const { marks } = this.picture;
    const rows = marks.map(({ point, error, angle }) => [...Object.values(point), error, angle]);
    return [[...Object.keys(marks[0].point), "error", "angle"], ...rows]
      .map((row) => `${row.join(",")}\n`)
      .join("");
  }
}

function revealChosen() {
  const [list, item] = [byId("marks"), byId("marks").querySelector(".chosen")];
  if (!item) return;
  const top = item.offsetTop - list.scrollTop;
  if (top < 0 || top + item.offsetHeight > list.clientHeight) list.scrollTop = item.offsetTop;
}

function isSame(one, other) {
  const gaps = Object.entries(one.point).map(([name, text]) =>
    exact.toFloat(exact.parse(text) - exact.parse(other.point[name])),
  );
  return Math.hypot(...gaps) <= 2 * (one.error + other.error);
}

async function copy(button, text) {
  try {
    await navigator.clipboard.writeText(text);
  } catch {
    return say("The browser refuses to copy. Click a number to select it, and copy that.");
  }
  const label = (button.dataset.label ??= button.textContent);
  button.textContent = "Copied";
  setTimeout(() => (button.textContent = label), 1200);
}
