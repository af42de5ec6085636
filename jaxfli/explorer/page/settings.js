// The panel of settings. Each control shows one key of the view, and sets it.

import { looksOf } from "./colours.js";
import { byId, element, options, swatch } from "./dom.js";

export class Settings {
  /** What the server chose for the latest picture, where the user left it free. */
  plan = {};
  #sheet = null;
  #updates = [];
  #switches = element("div", { className: "switches" });

  constructor(view) {
    this.view = view;
    const { live } = view.source;
    const sections = [
      ["Show", this.#shown()],
      ["View", this.#place()],
      [live ? "Parameters and slice" : "Slice", this.#values()],
      ["Times and radii", this.#times()],
      ["Accuracy", live ? this.#accuracy() : []],
    ];
    for (const [title, rows] of sections.filter(([, rows]) => rows.length)) {
      const section = element("section", {}, element("h2", {}, title), ...rows);
      this.#updates.push(() => (section.hidden = rows.every((row) => row.hidden)));
      byId("settings").append(section);
    }
    view.addEventListener("move", () => this.update());
  }

  update(sheet = this.#sheet) {
    if (sheet && !this.#sheet)
      this.#switches.append(...sheet.layers.map((layer) => this.#layerSwitch(layer)));
    this.#sheet = sheet;
    for (const update of this.#updates) update();
  }

  toggleLayer(index) {
    this.#switches.querySelectorAll("input")[index]?.click();
  }

  get #looks() {
    return this.#sheet && looksOf(this.#sheet, this.view.keys);
  }

  /** An empty field leaves the key out. It then shows `usual()`, or else `automatic()` in grey. */
  #field(key, ariaLabel, { usual = () => "", automatic = () => "" }) {
    const input = element("input", {
      type: "text",
      ariaLabel,
      spellcheck: false,
      autocomplete: "off",
    });
    let isEdited = false;
    input.oninput = () => (isEdited = true);
    input.onblur = () => (isEdited = false);
    input.onchange = () => {
      isEdited = false;
      this.view.set({ [key()]: input.value.trim() });
    };
    this.#updates.push(() => {
      if (!isEdited) input.title = input.value = this.view.keys[key()] ?? usual();
      input.placeholder = automatic() ?? "";
    });
    return input;
  }

  #select(ariaLabel, choices, current, onChoice) {
    const select = element(
      "select",
      { ariaLabel, onchange: () => onChoice(select.value) },
      ...choices,
    );
    this.#updates.push(() => (select.value = current()));
    return select;
  }

  #switch(labels, isOn, onSwitch, id = "") {
    const box = element("input", { type: "checkbox", id, onchange: () => onSwitch(box.checked) });
    this.#updates.push(() => (box.checked = isOn()));
    return element("label", { className: "switch" }, box, ...labels);
  }

  #layerSwitch({ name, colour }) {
    const patch = swatch("patch", colour);
    this.#updates.push(
      () => (patch.hidden = this.#looks.style === "map" && this.view.spans.length > 1),
    );
    const isOn = () => this.#looks.layers.some((layer) => layer.name === name);
    return this.#switch([patch, name], isOn, (on) =>
      this.view.set({ [`show.${name}`]: on ? "1" : "0" }),
    );
  }

  #shown() {
    const { view } = this;
    if (view.source.axes.length < 2) return [this.#switches];
    const styles = [new Option("one colour map", "map"), new Option("a colour for each", "inks")];
    const style = this.#select(
      "colours",
      styles,
      () => this.#looks?.style ?? "map",
      (style) => view.set({ style }),
    );
    if (!view.source.ends.length) return [this.#switches, row("colours", style)];
    const grow = (on) => view.set({ grown: on ? view.source.growthTime : "" });
    const time = row(
      "for a time",
      this.#field(() => "grown", "time of the grown manifolds", {}),
    );
    this.#updates.push(() => (time.hidden = !view.keys.grown));
    const grown = this.#switch(["grown manifolds"], () => "grown" in view.keys, grow, "grown");
    return [this.#switches, row("colours", style), grown, time];
  }

  #place() {
    const { view } = this;
    const names = view.source.home.map((axis) => axis.name);
    const choose = (axis) => (name) => {
      const drawn = view.spans.map((span) => span.name);
      const [across, up] = drawn.map((old, at) =>
        at === axis ? name : old === name ? drawn[axis] : old,
      );
      view.set({ ...view.without(["pick"]), across, up });
    };
    const choosers = view.source.axes.map((_, axis) => {
      const way = ["across", "up"][axis];
      return row(
        way,
        this.#select(`axis ${way}`, options(names), () => view.spans[axis].name, choose(axis)),
      );
    });
    const fields = ["center", "width"].flatMap((word) =>
      view.source.axes.map((_, axis) => {
        const name = () => view.spans[axis].name;
        const input = this.#field(() => `${word}.${name()}`, "", {
          usual: () => view.home(name())[word],
        });
        const made = row("", input);
        this.#updates.push(
          () =>
            (input.ariaLabel = made.firstChild.textContent =
              `${name()} ${word.replace("er", "re")}`),
        );
        return made;
      }),
    );
    return [...(names.length > choosers.length ? choosers : []), ...fields];
  }

  #values() {
    const { view } = this;
    return view.source.values.map(({ name, value }) => {
      const [key, slices] = [`at.${name}`, view.source.slices[name] ?? []];
      const made = row(
        name,
        this.#field(() => key, name, { usual: () => value }),
      );
      if (slices.length > 1) {
        const slider = element("input", {
          type: "range",
          max: slices.length - 1,
          ariaLabel: `slice of ${name}`,
        });
        slider.oninput = () => view.set({ [key]: slices[slider.value] }, "soon");
        this.#updates.push(() => {
          const gaps = slices.map((slice) => Math.abs(slice - (view.keys[key] ?? value)));
          slider.value = slices.includes(view.keys[key])
            ? slices.indexOf(view.keys[key])
            : gaps.indexOf(Math.min(...gaps));
        });
        const cut = element("p", { className: "hint" });
        this.#updates.push(() => {
          const shown = this.plan.slices?.[name];
          cut.textContent =
            shown && shown !== (view.keys[key] ?? value) ? `Nearest slice: ${Number(shown)}` : "";
        });
        cut.style.gridColumn = 2;
        made.append(slider, cut);
      }
      this.#updates.push(() => (made.hidden = view.spans.some((span) => span.name === name)));
      return made;
    });
  }

  #times() {
    const { indicators } = this.view.source;
    const hasRadii = indicators.some((one) => one.radius);
    const rows = indicators.map(({ name, time, radius }) => {
      const automatic = () => this.plan.times?.[name] ?? time;
      const fields = [this.#field(() => `time.${name}`, `time of ${name}`, { automatic })];
      if (radius)
        fields.push(
          this.#field(() => `radius.${name}`, `radius of ${name}`, { usual: () => radius }),
        );
      return row(name, ...fields, ...(hasRadii && !radius ? [""] : []));
    });
    if (!rows.length) return [];
    const hint = (text) => element("span", { className: "hint" }, text);
    return [
      ...(hasRadii ? [row("", hint("time"), hint("radius"))] : []),
      ...rows,
      hint("A time in grey grows as you zoom. Type one to fix it."),
    ];
  }

  #accuracy() {
    const points = this.#field(() => "points", "points on a side", {
      automatic: () => this.plan.shape?.[0],
    });
    const automatic = () => this.plan.tolerance?.toExponential();
    const tolerance = row(
      "tolerance",
      this.#field(() => "tolerance", "tolerance", { automatic }),
    );
    tolerance.hidden = this.view.source.discrete;
    return [row("points", points), tolerance];
  }
}

function row(name, ...controls) {
  const className = controls.length > 1 ? "row pair" : "row";
  return element("div", { className }, element("span", {}, name), ...controls);
}
