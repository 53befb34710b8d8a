// Whole foci: keeping or dropping a listed one, and growing one that was missed.

import { quantiles } from "./drawing.js";

const NEAR_MM = 2.5, AROUND_MM = 12, REACH_MM = 25;

function* indices({ runs }) {
  for (let n = 0; n < runs.length; n += 2) for (let step = 0; step < runs[n + 1]; step++) yield runs[n] + step;
}

export function isKept(drawing, focus) {
  for (const index of indices(focus)) if (drawing.labels[index]) return true;
  return false;
}

export function toggleFocus(drawing, focus) {
  const value = isKept(drawing, focus) ? 0 : 1;
  drawing.begin();
  for (const index of indices(focus)) drawing.set(index, value);
}

// All that joins the click, and lies nearer to its brightness than to that of the tissue round it.
export function growFocus({ drawing, scan, tissue }, seed) {
  const { shape, spacing } = drawing;
  const within = (radius, flat) => {
    const reach = spacing.map((size, axis) => (flat && axis === 2 ? 0 : Math.floor(radius / size)));
    const [is, js, ks] = seed.map((at, axis) =>
      Array.from({ length: 2 * reach[axis] + 1 }, (_, n) => at - reach[axis] + n).filter((n) => n >= 0 && n < shape[axis]));
    return is.flatMap((i) => js.flatMap((j) => ks.map((k) => drawing.index([i, j, k]))));
  };
  const sound = within(AROUND_MM).filter((n) => tissue[n] && !drawing.labels[n]).map((n) => scan[n]);
  const clicked = scan[drawing.index(seed)], [around] = quantiles(sound, [0.5]), sign = Math.sign(clicked - around);
  if (!sound.length || Math.abs(clicked - around) < 0.1 * around) return false;
  const peak = sign * Math.max(...within(NEAR_MM, true).map((n) => sign * scan[n]));
  const edge = Math.min(sign * (peak + around) / 2, sign * clicked), waiting = [seed], seen = new Set([drawing.index(seed)]);
  while (waiting.length) {
    const voxel = waiting.pop();
    drawing.set(drawing.index(voxel), 1);
    for (const [axis, step] of [0, 1, 2].flatMap((own) => [[own, -1], [own, 1]])) {
      const next = voxel.with(axis, voxel[axis] + step), index = drawing.index(next);
      if (next[axis] < 0 || next[axis] >= shape[axis] || seen.has(index)) continue;
      seen.add(index);
      const distance = Math.hypot(...next.map((at, own) => (at - seed[own]) * spacing[own]));
      if (tissue[index] && sign * scan[index] >= edge && distance <= REACH_MM) waiting.push(next);
    }
  }
  return true;
}
