// One session: the scenes that have been opened, and what is unsaved in them.

import { readFoci, readVoxels, saveCase } from "./api.js";
import { Drawing, Guide, quantiles } from "./drawing.js";

// What the views show of one task.
export class Scene {
  static async open(name, kind, task) {
    const scene = Object.assign(new Scene(), { name, kind, task, zoom: 1, overlays: [], guide: null, box: null });
    scene.files = new Map();
    const [labels, foci] = await Promise.all(
      [scene.read("drawing"), kind === "lesion" ? readFoci(name) : [], scene.showScan(task.scans[0])]);
    Object.assign(scene, { foci, focus: null });
    scene.drawing = new Drawing(task, labels);
    scene.cursor = scene.centre = scene.busiestVoxel();
    return scene;
  }

  async read(...parts) {
    const key = parts.join("/"), Type = parts[0] === "scan" ? Float32Array : Uint8Array;
    if (!this.files.has(key)) this.files.set(key, new Type(await readVoxels(this.name, this.kind, ...parts)));
    return this.files.get(key);
  }

  async showScan(title) {
    const scan = await this.read("scan", title), [least, bright, most] = quantiles(scan, [0.005, 0.998, 1]);
    Object.assign(this, { scan, title, black: Math.min(least, 0), white: bright, range: [Math.min(least, 0), 1.2 * most] });
    if (this.guide) this.guideBy(this.box, undefined);
  }

  // The middle of the drawing, in its fullest axial slice; or of the image.
  busiestVoxel() {
    const { labels, shape, strides } = this.drawing, sums = Array.from({ length: shape[2] }, () => [0, 0, 0]);
    for (let n = 0; n < labels.length; n++) {
      if (!labels[n]) continue;
      const sum = sums[n % shape[2]];
      sum[0] += Math.floor(n / strides[0]);
      sum[1] += Math.floor(n / strides[1]) % shape[1];
      sum[2]++;
    }
    const best = sums.reduce((most, sum) => (sum[2] > most[2] ? sum : most));
    if (!best[2]) return shape.map((size) => size >> 1);
    return [Math.round(best[0] / best[2]), Math.round(best[1] / best[2]), sums.indexOf(best)];
  }

  guideBy(box, threshold) {
    this.guide = new Guide(this.drawing, this.scan, this.tissue, box.low, box.high, threshold);
  }

  closeGuide(keep) {
    if (keep) this.guide?.apply();
    this.guide = this.box = null;
  }

  get changed() { return this.drawing.changed || Boolean(this.guide); }
}

export class Session {
  constructor(description) {
    Object.assign(this, description);
    this.scenes = new Map();
    this.savedChoices = this.choices;
  }

  get choices() { return JSON.stringify([this.verdict, this.reason, this.headerPoses]); }

  async scene(kind) {
    if (!this.scenes.has(kind)) this.scenes.set(kind, await Scene.open(this.name, kind, this.tasks[kind]));
    return this.scenes.get(kind);
  }

  get changed() {
    return this.savedChoices !== this.choices || [...this.scenes.values()].some((s) => s.changed);
  }

  // Nothing counts as saved until the server says so; edits made meanwhile stay unsaved.
  async save({ automatic = false } = {}) {
    const { revision, verdict, reason, headerPoses, choices } = this;
    const content = { revision, verdict, reason, headerPoses, drawings: {} }, sent = [];
    for (const scene of this.scenes.values()) {
      const { drawing, kind } = scene;
      scene.closeGuide(true);
      drawing.begin();
      if (!drawing.changed) continue;
      if (kind === "references") content.points = drawing.points;
      else content.drawings[kind] = { shape: drawing.shape, runs: drawing.runs() };
      sent.push([drawing, drawing.history.at(-1)]);
    }
    if (automatic) content.drawings.lesion = null;
    try {
      const answer = await saveCase(this.name, content);
      this.revision = answer.revision;
      this.savedChoices = choices;
      for (const [drawing, edit] of sent) drawing.saved = edit;
      if ("lesion" in content.drawings) this.tasks.lesion.corrected = !automatic;
      return answer.message;
    } catch (error) {
      this.revision = error.revision ?? this.revision;
      throw error;
    }
  }
}
