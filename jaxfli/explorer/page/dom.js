// Elements are built from nodes, never from markup, so that a user's text stays text.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export const options = (names) => names.map((name) => new Option(name, name));

/** The entries of a <dl>. */
export const terms = (pairs) =>
  pairs.flatMap(([name, value]) => [element("dt", {}, name), element("dd", {}, value)]);

/** `shape` is "patch", "line", "dashed", "dotted", "ring" or "dot". */
export function swatch(shape, colour) {
  const made = element("span", { className: `swatch ${shape}` });
  made.style[shape === "patch" ? "background" : "color"] = colour;
  return made;
}

export const key = (shape, colour, label) => element("span", {}, swatch(shape, colour), label);

/** Clears a canvas, matches it to the screen's pixels, and gives a pen that draws in CSS pixels. */
export function freshPen(canvas) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((side) =>
    Math.round(side * devicePixelRatio),
  );
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const pen = canvas.getContext("2d");
  pen.reset();
  pen.scale(devicePixelRatio, devicePixelRatio);
  return pen;
}

export function download(name, content) {
  const href = URL.createObjectURL(new Blob([content]));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** The library's messages begin in lower case, and often with a name, which must stay as it is. */
export const sentence = (text) =>
  text.replace(/^(?=(a|an|the|this|these|there|no|out|stopped|unknown|grown) )./, (c) =>
    c.toUpperCase(),
  );
