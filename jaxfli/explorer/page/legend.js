// Colour bars, and a key to all else in the picture.

import { byId, element, key } from "./dom.js";
import { rounded } from "./exact.js";

export function showLegend({ channels, codes }, statuses, more, asLines) {
  const keys = [
    ...(asLines ? channels.map(({ stroke, colour, label }) => [stroke, colour, label]) : []),
    ...[...codes]
      .sort()
      .filter((code) => code in statuses)
      .map((code) => ["patch", statuses[code][1], statuses[code][0]]),
    ...more,
  ];
  byId("legend").replaceChildren(
    ...(asLines ? [] : channels.map(bar)),
    ...(channels.length
      ? []
      : [element("p", { className: "hint" }, "No indicator is shown. Turn one on.")]),
    element("div", { className: "keys" }, ...keys.map((one) => key(...one))),
  );
}

function bar({ label, palette, low, high, log }) {
  const canvas = element("canvas", { width: palette.length, height: 1 });
  const pixels = new Uint8ClampedArray(palette.flatMap((colour) => [...colour, 255]));
  canvas.getContext("2d").putImageData(new ImageData(pixels, palette.length), 0, 0);
  // Enough digits to tell the ends apart.
  const digits = Math.min(
    3 + Math.max(0, Math.floor(Math.log10(Math.abs(high) / (high - low)))),
    17,
  );
  const ticks = [low, (low + high) / 2, high].map((level) =>
    log ? rounded(10 ** level, 2) : rounded(level, digits),
  );
  return element(
    "div",
    { className: "bar" },
    label,
    canvas,
    element("div", {}, ...ticks.map((tick) => element("span", {}, tick))),
  );
}
