// One slice view, in the radiological convention: the patient's right is on the left.

export const COLOURS = [[255, 70, 50], [60, 180, 255], [255, 220, 50], [60, 220, 120], [220, 110, 255],
  [255, 150, 30], [40, 230, 220], [255, 140, 190], [170, 200, 60]];
const POINT_COLOURS = { eye: "#3cb4ff", sinus: "#ffdc32" };
// Both drawn axes run against the screen's. The letters are left, right, top and bottom.
const PLANES = { axial: [[0, 1], "RLAP"], coronal: [[0, 2], "RLSI"], sagittal: [[1, 2], "APSI"] };

export class View {
  constructor(canvas) {
    this.canvas = canvas;
    [this.axes, this.letters] = PLANES[canvas.id];
    this.normal = 3 - this.axes[0] - this.axes[1];
    this.slice = new OffscreenCanvas(1, 1);
  }

  // Pixels per voxel and the slice's corner, for each drawn axis.
  place({ drawing, zoom, centre }) {
    const { shape, spacing } = drawing, size = [this.canvas.clientWidth, this.canvas.clientHeight];
    const perMm = zoom * Math.min(...this.axes.map((axis, n) => size[n] / (shape[axis] * spacing[axis])));
    this.scale = this.axes.map((axis) => perMm * spacing[axis]);
    this.corner = this.axes.map((axis, n) =>
      size[n] / 2 - this.scale[n] * (zoom > 1 ? shape[axis] - 0.5 - centre[axis] : shape[axis] / 2));
    this.shape = shape;
  }

  pixelOf(voxel) {
    return this.axes.map((axis, n) => this.corner[n] + this.scale[n] * (this.shape[axis] - 0.5 - voxel[axis]));
  }

  // Beyond the slice, the nearest voxel; `inside` tells which.
  voxelAt(event, cursor) {
    const box = this.canvas.getBoundingClientRect(), pixel = [event.clientX - box.left, event.clientY - box.top];
    const voxel = [...cursor];
    let inside = true;
    this.axes.forEach((axis, n) => {
      const place = this.shape[axis] - 1 - Math.floor((pixel[n] - this.corner[n]) / this.scale[n]);
      voxel[axis] = Math.min(Math.max(place, 0), this.shape[axis] - 1);
      inside &&= voxel[axis] === place;
    });
    return { voxel, inside };
  }

  draw(scene) {
    const { canvas } = this, context = canvas.getContext("2d"), ratio = devicePixelRatio;
    const [width, height] = [canvas.clientWidth, canvas.clientHeight];
    [canvas.width, canvas.height] = [width * ratio, height * ratio];
    if (!scene) return;
    this.place(scene);
    this.paintSlice(scene);
    context.scale(ratio, ratio);
    context.imageSmoothingEnabled = false;
    context.drawImage(this.slice, ...this.corner, this.slice.width * this.scale[0], this.slice.height * this.scale[1]);
    this.drawMarks(context, scene);
    context.font = "bold 15px system-ui";
    [context.fillStyle, context.textAlign, context.textBaseline] = ["#9fd0ff", "center", "middle"];
    [[12, height / 2], [width - 12, height / 2], [width / 2, 12], [width / 2, height - 12]]
      .forEach((place, n) => context.fillText(this.letters[n], ...place));
  }

  paintSlice({ drawing, scan, cursor, guide, black, white, opacity, overlays }) {
    const [a, b] = this.axes, [width, height] = [drawing.shape[a], drawing.shape[b]], { strides, labels } = drawing;
    const image = new ImageData(width, height), pixels = image.data, gain = 255 / (white - black || 1);
    const depth = cursor[this.normal], guided = guide && depth >= guide.low[this.normal] && depth <= guide.high[this.normal];
    for (let v = height - 1, p = 0; v >= 0; v--) {
      const boxed = guided && v >= guide.low[b] && v <= guide.high[b];
      for (let u = width - 1; u >= 0; u--, p += 4) {
        const n = depth * strides[this.normal] + u * strides[a] + v * strides[b];
        const grey = Math.min(Math.max((scan[n] - black) * gain, 0), 255);
        const label = boxed && u >= guide.low[a] && u <= guide.high[a] ? guide.labelAt(n) : labels[n];
        let colour = label ? COLOURS[label - 1] : null, share = opacity;
        for (let o = 0; o < overlays.length; o++) {
          const own = overlays[o].data;
          if (own[n] && !(own[n - strides[a]] && own[n + strides[a]] && own[n - strides[b]] && own[n + strides[b]])) {
            colour = overlays[o].colour;
            share = 0.8;
          }
        }
        for (let c = 0; c < 3; c++) pixels[p + c] = colour ? grey + share * (colour[c] - grey) : grey;
        pixels[p + 3] = 255;
      }
    }
    [this.slice.width, this.slice.height] = [width, height];
    this.slice.getContext("2d").putImageData(image, 0, 0);
  }

  drawMarks(context, { drawing, cursor, box, kind }) {
    const [x, y] = this.pixelOf(cursor), gap = 10 + Math.max(...this.scale), depth = cursor[this.normal];
    context.strokeStyle = "#4b8fe288";
    for (const [dx, dy] of [[1, 0], [-1, 0], [0, 1], [0, -1]]) {
      context.moveTo(x + gap * dx, y + gap * dy);
      context.lineTo(x + 1e4 * dx, y + 1e4 * dy);
    }
    context.stroke();
    if (box) {
      const [left, top] = this.pixelOf(box.high.map((value) => value + 0.5));
      const [right, bottom] = this.pixelOf(box.low.map((value) => value - 0.5));
      context.setLineDash(depth >= box.low[this.normal] && depth <= box.high[this.normal] ? [] : [4, 4]);
      context.strokeStyle = "#ffdc32";
      context.strokeRect(left, top, right - left, bottom - top);
      context.setLineDash([]);
    }
    for (const [name, points] of kind === "references" ? Object.entries(drawing.points) : []) {
      for (const point of points.filter((own) => Math.abs(own[this.normal] - depth) <= 1)) {
        [context.strokeStyle, context.lineWidth] = [POINT_COLOURS[name], 2];
        context.beginPath();
        context.arc(...this.pixelOf(point), 7, 0, 2 * Math.PI);
        context.stroke();
      }
    }
  }
}
