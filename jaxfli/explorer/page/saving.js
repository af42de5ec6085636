// Taking the view away, as a config or as a figure.

import { looksOf } from "./colours.js";
import { byId, download } from "./dom.js";
import { Channel, bytes, showProblem } from "./requests.js";

export function offerSaving(view, picture) {
  const [configs, figures] = [new Channel(showProblem), new Channel(showProblem)];
  const request = () => {
    const { sheet } = picture;
    const style = sheet ? { style: looksOf(sheet, view.keys).style } : {};
    return { view: { ...view.keys, ...style }, limits: sheet?.limits?.map(String) };
  };
  byId("save-config").hidden = !view.source.hasConfig;
  byId("save-config").onclick = async () => {
    const text = await configs.ask("config", request(), { label: "Writing the config…" });
    if (text) download("view.toml", text);
  };
  byId("save-figure").onclick = async () => {
    const [format, marks] = [byId("format").value, picture.marks.map((mark) => mark.point)];
    const file = await figures.ask(
      "figure",
      { ...request(), format, marks },
      { label: "Drawing the figure…" },
    );
    if (file) download(`view.${format}`, bytes(file));
  };
}
