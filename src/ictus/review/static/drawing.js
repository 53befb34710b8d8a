// A mask or label map with its points, and the edits to it. The last axis runs fastest.

export class Drawing {
  constructor(task, labels) {
    Object.assign(this, { shape: task.shape, spacing: task.spacing, points: task.points, labels });
    this.strides = [task.shape[1] * task.shape[2], task.shape[2], 1];
    this.count = 0;
    for (let n = 0; n < labels.length; n++) if (labels[n]) this.count++;
    this.history = [];
    this.saved = undefined;  // the last edit that the server has
  }

  index([i, j, k]) { return i * this.strides[0] + j * this.strides[1] + k; }
  get changed() { return this.saved !== this.history.at(-1); }

  // All changes until the next call are undone together.
  begin() { this.edit = null; }

  record() {
    if (!this.edit) this.history.push(this.edit = { places: [], values: [], points: structuredClone(this.points) });
    return this.edit;
  }

  set(index, value) {
    const old = this.labels[index];
    if (old === value) return;
    const edit = this.record();
    edit.places.push(index);
    edit.values.push(old);
    this.labels[index] = value;
    this.count += (value > 0) - (old > 0);
  }

  undo() {
    const edit = this.history.pop();
    if (!edit) return;
    for (let n = edit.places.length - 1; n >= 0; n--) {
      this.count += (edit.values[n] > 0) - (this.labels[edit.places[n]] > 0);
      this.labels[edit.places[n]] = edit.values[n];
    }
    this.points = edit.points;
    this.begin();
  }

  // A stroke within one slice. The radius is in the slice's smaller voxels; zero is one voxel.
  stroke(from, to, [a, b], radius, value) {
    const reach = (radius + 0.3) * Math.min(this.spacing[a], this.spacing[b]);
    const steps = Math.max(Math.abs(to[a] - from[a]), Math.abs(to[b] - from[b]), 1);
    const voxel = [...to];
    for (let step = 0; step <= steps; step++) {
      const [u, v] = [a, b].map((axis) => Math.round(from[axis] + (to[axis] - from[axis]) * step / steps));
      for (voxel[a] = Math.max(u - radius, 0); voxel[a] <= Math.min(u + radius, this.shape[a] - 1); voxel[a]++) {
        for (voxel[b] = Math.max(v - radius, 0); voxel[b] <= Math.min(v + radius, this.shape[b] - 1); voxel[b]++) {
          const distance = Math.hypot((voxel[a] - u) * this.spacing[a], (voxel[b] - v) * this.spacing[b]);
          if (distance <= reach) this.set(this.index(voxel), value);
        }
      }
    }
  }

  // Foci are 26-connected, as in the table of foci.
  removeFocus(voxel) {
    const value = this.labels[this.index(voxel)], [nx, ny, nz] = this.shape, [sx, sy] = this.strides;
    const waiting = value ? [this.index(voxel)] : [];
    while (waiting.length) {
      const index = waiting.pop(), x = Math.floor(index / sx), y = Math.floor(index / sy) % ny, z = index % nz;
      for (let i = Math.max(x - 1, 0); i <= Math.min(x + 1, nx - 1); i++) {
        for (let j = Math.max(y - 1, 0); j <= Math.min(y + 1, ny - 1); j++) {
          for (let k = Math.max(z - 1, 0); k <= Math.min(z + 1, nz - 1); k++) {
            const other = i * sx + j * sy + k;
            if (this.labels[other] === value) {
              this.set(other, 0);
              waiting.push(other);
            }
          }
        }
      }
    }
  }

  // A click on a point takes it away.
  togglePoint(kind, voxel) {
    this.record();
    const others = this.points[kind].filter((point) => point.some((value, axis) => Math.abs(value - voxel[axis]) > 1));
    this.points[kind] = others.length < this.points[kind].length ? others : [...others, voxel];
  }

  clear(kind) {
    if (kind === "references") {
      this.record();
      this.points = { eye: [], sinus: [] };
    }
    for (let n = 0; n < this.labels.length; n++) if (this.labels[n]) this.set(n, 0);
  }

  // A value and a length in turn.
  runs() {
    const runs = [], labels = this.labels;
    for (let start = 0, end = 1; start < labels.length; start = end++) {
      while (end < labels.length && labels[end] === labels[start]) end++;
      runs.push(labels[start], end - start);
    }
    return runs;
  }
}

// The guided method: inside a box, the mask becomes the tissue that lies above a threshold.
export class Guide {
  constructor(drawing, scan, tissue, low, high, threshold) {
    Object.assign(this, { drawing, scan, tissue, low, high });
    const values = new Float32Array(low.reduce((size, value, axis) => size * (high[axis] - value + 1), 1));
    let count = 0, inside = 0;
    this.eachRow((first, last) => {
      for (let n = first; n <= last; n++) {
        if (tissue[n]) values[count++] = scan[n];
        if (drawing.labels[n]) inside++;
      }
    });
    this.values = values.subarray(0, count);
    this.outside = drawing.count - inside;
    this.threshold = threshold ?? this.suggestion();
  }

  eachRow(visit) {
    for (let i = this.low[0]; i <= this.high[0]; i++) {
      for (let j = this.low[1]; j <= this.high[1]; j++) {
        visit(this.drawing.index([i, j, this.low[2]]), this.drawing.index([i, j, this.high[2]]));
      }
    }
  }

  // Halfway between the box's dim and bright tissue.
  suggestion() {
    const [dim, bright] = quantiles(this.values, [0.2, 0.98]);
    return (dim + bright) / 2;
  }

  labelAt(index) { return this.tissue[index] && this.scan[index] > this.threshold ? 1 : 0; }

  get count() {
    const { values, threshold } = this;
    let count = this.outside;
    for (let n = 0; n < values.length; n++) if (values[n] > threshold) count++;
    return count;
  }

  apply() {
    this.drawing.begin();
    this.eachRow((first, last) => {
      for (let n = first; n <= last; n++) this.drawing.set(n, this.labelAt(n));
    });
  }
}

// Of a sample of the values that are not zero.
export function quantiles(values, shares) {
  const sample = [], step = Math.ceil(values.length / 50000) | 1;
  for (let n = 0; n < values.length; n += step) if (values[n]) sample.push(values[n]);
  const sorted = Float32Array.from(sample).sort();
  return shares.map((share) => sorted[Math.round(share * (sorted.length - 1))] ?? 0);
}
