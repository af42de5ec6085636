// The values of one view, as its tiles arrive.

import { bytes, floats } from "./requests.js";

// A cell that has not arrived is drawn as the nearest one at these strides, where passes begin.
const STRIDES = [2, 4, 8, 16, 32];

let count = 0;

export class Sheet {
  /** Cells are numbered with the vertical axis fastest. `edges` are offsets in `spans`. */
  constructor(description, spans, settings) {
    Object.assign(this, description, {
      spans,
      settings,
      number: count++,
      version: 0,
      progress: 0,
      finest: Infinity,
    });
    [this.columns, this.rows = 1] = this.axes.map((axis) => axis.labels.length);
    const size = this.columns * this.rows;
    this.values = this.layers.map(() => new Float64Array(size).fill(NaN));
    this.statuses = this.layers.map(() => new Uint8Array(size));
    this.arrived = new Uint8Array(size);
  }

  /** A cell with the status `missing` has not arrived after all. */
  add(tile, missing) {
    const [[left, right, across], [bottom, top, up] = [0, 1, 1]] = tile.region;
    this.layers.forEach((_, layer) => {
      const [values, statuses] = [floats(tile.values[layer]), bytes(tile.statuses[layer])];
      let next = 0;
      for (let i = left; i < right; i += across) {
        for (let j = bottom; j < top; j += up, next++) {
          const cell = i * this.rows + j;
          this.values[layer][cell] = values[next];
          this.statuses[layer][cell] = statuses[next];
          this.arrived[cell] = statuses[next] !== missing;
        }
      }
    });
    this.finest = Math.min(this.finest, across / 2);
    this.version++;
  }

  /** For each cell, the one that stands in for it, and that one's stride; 0 for none. */
  standIns() {
    const { columns, rows, arrived } = this;
    const [cells, strides] = [new Int32Array(arrived.length), new Uint8Array(arrived.length)];
    const nearest = (count, stride) =>
      Int32Array.from(
        { length: count },
        (_, i) => stride * Math.min(Math.round(i / stride), Math.floor((count - 1) / stride)),
      );
    for (let cell = 0; cell < cells.length; cell++) {
      cells[cell] = cell;
      strides[cell] = arrived[cell];
    }
    for (const stride of STRIDES.filter((stride) => stride >= this.finest)) {
      // A store comes in whole strips.
      const [across, up] = [columns, rows].map((count, axis) =>
        nearest(count, (this.stripsAlong ?? axis) === axis ? stride : 1),
      );
      for (let i = 0, cell = 0; i < columns; i++) {
        for (let j = 0; j < rows; j++, cell++) {
          if (strides[cell] || !arrived[across[i] * rows + up[j]]) continue;
          cells[cell] = across[i] * rows + up[j];
          strides[cell] = stride;
        }
      }
    }
    return { cells, strides };
  }

  /** The edges of the cells along an axis, as offsets in another span. */
  edgesIn(span, axis) {
    const own = this.spans[axis];
    const [shift, scale] = [span.offsetOf(own.center), own.width / span.width];
    return this.axes[axis].edges.map((edge) => shift + edge * scale);
  }

  fills(spans) {
    const edges = spans.map((span, axis) => this.edgesIn(span, axis));
    return this.progress === 1 && edges.every((own) => own[0] <= -0.5 && own.at(-1) >= 0.5);
  }

  /** The indices along each axis of the cell at these offsets; null off the sheet. */
  locate(spans, offsets) {
    const indices = spans.map(
      (span, axis) => this.edgesIn(span, axis).findIndex((edge) => edge > offsets[axis]) - 1,
    );
    return indices.every((index) => index >= 0) ? indices : null;
  }
}
