// Puts the page together.

import { Connections } from "./connections.js";
import { byId } from "./dom.js";
import { Loading } from "./loading.js";
import { Orbit } from "./orbit.js";
import { Picture } from "./picture.js";
import { Pointing } from "./pointing.js";
import { Channel, showProblem, stopJobs } from "./requests.js";
import { offerSaving } from "./saving.js";
import { Settings } from "./settings.js";
import { View } from "./view.js";

const SHORTCUTS = { r: "refine", a: "find-all", m: "grown", "?": "show-help" };

function start(source) {
  document.title = `${source.title} · jaxfli`;
  byId("title").textContent = byId("title").title = source.title;
  byId("stored").hidden = source.live;
  for (const part of document.querySelectorAll("#findings, .live")) part.hidden = !source.live;

  const view = new View(source);
  const [picture, settings] = [new Picture(view), new Settings(view)];
  const pointing = new Pointing(view, picture);
  const loading = new Loading(view, picture, {
    onPlan: (plan) => Object.assign(settings, { plan }).update(),
    onSheet: (sheet) => (sheet.version ? pointing.refresh() : settings.update(sheet)),
  });
  view.addEventListener("settle", () => loading.update());
  if (source.live) {
    const orbit = new Orbit(view);
    const follow = () => orbit.follow(connections.chosen);
    const connections = new Connections(view, picture, follow);
    view.addEventListener("settle", follow);
  }
  offerSaving(view, picture);

  byId("zoom-in").onclick = () => view.zoom(0.5);
  byId("zoom-out").onclick = () => view.zoom(2);
  byId("zoom-home").onclick = () => view.zoomHome();
  byId("show-help").onclick = () => byId("help").showModal();
  byId("start-again").onclick = () =>
    view.set(Object.fromEntries(Object.keys(view.keys).map((key) => [key, ""])));
  addEventListener("keydown", (event) => {
    const { key, target } = event;
    const isTaken = target.matches("input:not([type=checkbox]), select") || byId("help").open;
    if (isTaken || event.ctrlKey || event.metaKey || event.altKey) return;
    if (key === "Escape") (stopJobs(), showProblem(""));
    else if (/^[1-9]$/.test(key)) settings.toggleLayer(key - 1);
    else if (Object.hasOwn(SHORTCUTS, key.toLowerCase()))
      byId(SHORTCUTS[key.toLowerCase()])?.click();
    else if (!pointing.onKey(event)) return;
    event.preventDefault();
  });
  view.load();
}

byId("dismiss").onclick = () => showProblem("");
const source = await new Channel(showProblem).ask("describe", {});
if (source) start(source);
