// Keeps the picture's sheet and manifolds those of the view, and shows the progress.

import { byId } from "./dom.js";
import { rounded } from "./exact.js";
import { Channel, floats, showProblem } from "./requests.js";
import { Sheet } from "./sheet.js";

export class Loading {
  #tiles = new Channel((text) => this.#fail(text));
  #curves = new Channel((text) => (this.view.set({ grown: "" }), showProblem(text)));
  #asked = { tiles: null, curves: null };

  /** `onPlan` is given the server's choices, and `onSheet` the sheet whenever it has changed. */
  constructor(view, picture, { onPlan, onSheet }) {
    Object.assign(this, { view, picture, onPlan, onSheet });
  }

  update() {
    if (this.view.mistake) return this.#fail(this.view.mistake);
    this.#loadTiles();
    this.#loadCurves();
  }

  #isNew(kind, asked) {
    const last = this.#asked[kind];
    return (this.#asked[kind] = JSON.stringify(asked)) !== last;
  }

  #fail(text) {
    this.#tiles.cancel();
    this.#asked.tiles = null;
    showProblem(text, true);
    showState("failed", "No picture", 0);
  }

  #loadTiles() {
    const { view, picture } = this;
    const [keys, { spans }, { settings }] = [
      view.some(["pick", "show", "style", "grown"], false),
      view,
      picture,
    ];
    if (!this.#isNew("tiles", keys)) return;
    const [doing, done] = view.source.live ? ["Computing", "Computed"] : ["Reading", "Read"];
    let sheet, digits, hasCoarse;
    showProblem("");
    showState(
      "waiting",
      view.source.live ? "Preparing; the first time, this compiles…" : "Reading…",
    );
    const onEvent = (event) => {
      if (event.plan) {
        // A value has about one digit fewer than the tolerance.
        digits = Math.max(3, Math.min(7, Math.round(-Math.log10(event.plan.tolerance ?? 0)) - 1));
        showFacts(event.plan, view);
        this.onPlan(event.plan);
      } else if (event.sheet) {
        picture.add((sheet = new Sheet({ ...event.sheet, digits }, spans, settings)));
        showState("waiting", `${doing}…`, 0);
        this.onSheet(sheet);
      } else if (event.tile) {
        sheet.add(event.tile, event.missing);
        sheet.progress = event.progress;
        if (event.urgent || event.progress === 1) picture.redraw();
        else picture.redrawSoon();
        hasCoarse ||= event.urgent ?? true;
        const text = `${doing}… ${Math.floor(100 * event.progress)}%`;
        showState(hasCoarse ? "arriving" : "waiting", text, event.progress);
        this.onSheet(sheet);
      } else if ("done" in event) showState("done", `${done} in ${event.done.toFixed(1)} s`, 1);
    };
    this.#tiles.ask("picture", { view: keys }, { onEvent });
  }

  async #loadCurves() {
    const { view, picture } = this;
    if (!this.#isNew("curves", [view.plane, view.keys.grown])) return;
    this.#curves.cancel();
    picture.manifolds = null;
    if (!view.keys.grown) return;
    const asked = this.#asked.curves;
    const found = await this.#curves.ask(
      "manifolds",
      { view: view.keys },
      { label: "Growing the manifolds…" },
    );
    if (!found) return asked === this.#asked.curves && view.set({ grown: "" });
    for (const name in found.curves) found.curves[name] = floats(found.curves[name]);
    picture.manifolds = found;
    picture.redraw();
  }
}

function showState(state, text, share) {
  document.body.dataset.state = state;
  byId("state").textContent = text;
  if (share === undefined) byId("progress").removeAttribute("value");
  else byId("progress").value = share;
}

function showFacts({ shape, precision, tolerance }, view) {
  const zoom = Math.max(...view.spans.map((span) => view.home(span.name).width / span.width));
  const facts = [
    `${shape.map((count) => count.toLocaleString("en")).join(" × ")} points`,
    precision,
    tolerance && `tolerance ${rounded(tolerance, 2)}`,
    `zoom ${rounded(zoom, 2)}`,
  ];
  byId("facts").textContent = facts.filter(Boolean).join("  ·  ");
}
