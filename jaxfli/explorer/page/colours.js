// From a sheet's layers to colours, as `jaxfli plot` chooses them.

// A windowed indicator is unbounded on a ridge, so its brightest cells are clipped, if it has many.
const MANY_CELLS = 1000;
const BRIGHTEST_SHARE = 0.99;
const WINDOWED_DECADES = 5;
const MOST_SORTED = 20_000;
// Red and blue stay apart for everyone. Further curves differ in more than colour.
const STROKES = ["line", "line", "dashed", "dotted", "dotted", "dashed"];

export const rgb = (hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));

/** The layers that are shown, each with its index, and whether as "inks" or on the colour "map". */
export function looksOf(sheet, keys) {
  const layers = sheet.layers
    .map((layer, index) => ({ ...layer, index }))
    .filter(({ name, shown }) => (`show.${name}` in keys ? keys[`show.${name}`] === "1" : shown));
  const areAlike = layers.every((layer) => layer.quantity === layers[0].quantity);
  return { layers, style: keys.style ?? (areAlike ? sheet.style : "inks") };
}

/** One for each colour bar: its label, palette and limits, and the level of each cell. */
export function channelsOf(sheet, { layers, style }, colourMap) {
  const groups = style === "map" && layers.length ? [layers] : layers.map((layer) => [layer]);
  return groups.map((group) => {
    const [log, windowed] = ["log", "windowed"].map((trait) =>
      group.every((layer) => layer[trait]),
    );
    const values = mean(sheet, group);
    const levels = log
      ? values.map((value) => Math.log10(Math.max(value, Number.MIN_VALUE)))
      : values;
    const given = sheet.limits?.map((limit) => (log ? Math.log10(limit) : limit));
    const [low, high] = given ?? limitsOf(levels, log, windowed);
    const palette = style === "map" ? colourMap : inkPalette(group[0].colour);
    const { colour, quantity, index } = group[0];
    return {
      label: labelOf(group),
      colour,
      quantity,
      stroke: STROKES[index % STROKES.length],
      palette,
      levels,
      low,
      high,
      log,
    };
  });
}

function mean(sheet, layers) {
  if (layers.length === 1) return sheet.values[layers[0].index];
  const total = layers.reduce((sum, layer) => sum + layer.weight, 0);
  const result = new Float64Array(sheet.arrived.length);
  for (const { index, weight } of layers) {
    const values = sheet.values[index];
    for (let cell = 0; cell < result.length; cell++)
      result[cell] += (values[cell] * weight) / total;
  }
  return result;
}

function labelOf(layers) {
  if (layers.length === 1) return layers[0].label;
  const names = layers.map(({ name, weight }) => (weight === 1 ? name : `${weight} × ${name}`));
  const areAlike = layers.every((layer) => layer.quantity === layers[0].quantity);
  return `${areAlike ? `${layers[0].quantity}: ` : ""}mean of ${names.join(" and ")}`;
}

function limitsOf(levels, log, windowed) {
  let [low, high] = [Infinity, -Infinity];
  const [lit, zero] = [[], log ? Math.log10(Number.MIN_VALUE) : -Infinity];
  for (let cell = 0; cell < levels.length; cell++) {
    const level = levels[cell];
    if (!(level > zero)) continue;
    if (level < low) low = level;
    if (level > high) high = level;
    if (windowed && level > 0) lit.push(level);
  }
  if (low > high) return [0, 1];
  if (windowed && log) low = Math.max(low, high - WINDOWED_DECADES);
  else if (windowed && high > 0) {
    low = Math.max(low, 0);
    const step = Math.ceil(lit.length / MOST_SORTED);
    const sample = Float64Array.from(lit.filter((_, index) => index % step === 0)).sort();
    if (lit.length > MANY_CELLS) high = sample[Math.floor(BRIGHTEST_SHARE * sample.length)];
  }
  return [low, low < high ? high : low + Math.max(1, log ? 0 : Math.abs(low))];
}

function inkPalette(colour) {
  const ink = rgb(colour);
  return Array.from({ length: 256 }, (_, level) =>
    ink.map((part) => 255 + ((part - 255) * level) / 255),
  );
}
