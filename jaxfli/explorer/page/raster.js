// Sheets as pixels. Where cells are smaller than pixels they are pooled, so no ridge is lost.

import { rgb } from "./colours.js";

const PAPER = 0xfffaf8f6;

export class Raster {
  #saved;

  constructor(width, height, statuses) {
    this.image = new ImageData(width, height);
    this.pixels = new Uint32Array(this.image.data.buffer);
    // Of what each pixel shows, as the width of its cell.
    this.grain = new Float32Array(width * height);
    this.grounds = [[255, 255, 255]];
    for (const [code, [, colour]] of Object.entries(statuses)) this.grounds[code] = rgb(colour);
  }

  clear() {
    this.pixels.fill(PAPER);
    this.grain.fill(Infinity);
  }

  save() {
    this.#saved = [this.pixels.slice(), this.grain.slice()];
  }

  restore() {
    this.pixels.set(this.#saved[0]);
    this.grain.set(this.#saved[1]);
  }

  /** Makes all that is painted pale, and lets anything cover it. */
  fade() {
    const { pixels } = this;
    for (let at = 0; at < pixels.length; at++)
      pixels[at] = 0xffc0c0c0 + ((pixels[at] >>> 2) & 0x3f3f3f);
    this.grain.fill(Infinity);
  }

  /** A stand-in covers only what is coarser than itself. */
  paint(sheet, drawn, spans) {
    const {
      image: { width, height },
      pixels,
      grain,
    } = this;
    const edges = spans.map((span, axis) => sheet.edgesIn(span, axis));
    const [across, up] = [runsOf(edges[0], width), runsOf(edges[1], height)];
    const { colours, strides } = this.#colour(sheet, drawn, across.runs, up.runs);
    const cellWidth = (edges[0].at(-1) - edges[0][0]) / sheet.columns;
    for (let y = 0; y < height; y++) {
      if (up.runAt[y] < 0) continue;
      const [row, first] = [up.runAt[y] * across.runs.length, (height - 1 - y) * width];
      for (let x = 0; x < width; x++) {
        const run = across.runAt[x];
        const stride = run < 0 ? 0 : strides[row + run];
        if (!stride || (stride > 1 && stride * cellWidth > 1.01 * grain[first + x])) continue;
        pixels[first + x] = colours[row + run];
        grain[first + x] = stride * cellWidth;
      }
    }
  }

  #colour(sheet, { channels, standIns, status }, across, up) {
    const colours = new Uint32Array(across.length * up.length);
    const strides = new Uint8Array(colours.length);
    const [{ rows }, sign] = [sheet, sheet.pool === "min" ? -1 : 1];
    let [at, lastSource, lastColour] = [0, -1, 0];
    for (const [bottom, top] of up) {
      for (let column = 0; column < across.length; column++, at++) {
        const left = across[column][0];
        const right = across[column][1];
        if (!(strides[at] = standIns.strides[left * rows + bottom])) continue;
        const isPlain = right - left === 1 && top - bottom === 1;
        const source = isPlain ? standIns.cells[left * rows + bottom] : -1;
        if (isPlain && source === lastSource) {
          colours[at] = lastColour;
          continue;
        }
        let red = 1,
          green = 1,
          blue = 1,
          lacks = !channels.length;
        // Layers mix like inks on white paper.
        for (let index = 0; index < channels.length; index++) {
          const { levels, low, high, palette } = channels[index];
          let best = -Infinity;
          for (let i = left; i < right; i++) {
            for (let cell = i * rows + bottom; cell < i * rows + top; cell++) {
              const level = sign * levels[standIns.cells[cell]];
              if (level > best && standIns.strides[cell]) best = level;
            }
          }
          if (best === -Infinity) {
            lacks = true;
            continue;
          }
          const ink =
            palette[
              Math.max(0, Math.min(255, Math.floor((256 * (sign * best - low)) / (high - low))))
            ];
          red *= ink[0] / 255;
          green *= ink[1] / 255;
          blue *= ink[2] / 255;
        }
        const ground =
          this.grounds[lacks ? status[standIns.cells[left * rows + bottom]] : 0] ?? this.grounds[0];
        colours[at] =
          0xff000000 | ((blue * ground[2]) << 16) | ((green * ground[1]) << 8) | (red * ground[0]);
        lastSource = source;
        lastColour = colours[at];
      }
    }
    return { colours, strides };
  }
}

/** The runs of cells that `count` pixels show, and each pixel's run; -1 where it shows none. */
function runsOf(edges, count) {
  const [runs, runAt, cells] = [[], new Int32Array(count).fill(-1), edges.length - 1];
  const offset = (pixel) => pixel / count - 0.5;
  let [under, next] = [0, 0];
  while (next < cells && edges[next + 1] < -0.5) next++;
  for (let pixel = 0; pixel < count; pixel++) {
    if (offset(pixel + 1) <= edges[0] || offset(pixel) >= edges[cells]) continue;
    while (under < cells - 1 && edges[under + 1] <= offset(pixel + 0.5)) under++;
    // A pixel takes the cell under its middle, and each cell whose middle is in it.
    const first = Math.min(under, next);
    while (next < cells && (edges[next] + edges[next + 1]) / 2 < offset(pixel + 1)) next++;
    const stop = (next = Math.max(under + 1, next));
    const last = runs.at(-1);
    if (last?.[0] !== first || last[1] !== stop) runs.push([first, stop]);
    runAt[pixel] = runs.length - 1;
  }
  return { runs, runAt };
}
