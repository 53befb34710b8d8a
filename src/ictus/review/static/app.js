// The page: its controls, the mouse and the keys.

import { listCases, readCase } from "./api.js";
import { growFocus, isKept, toggleFocus } from "./foci.js";
import { Session } from "./session.js";
import { COLOURS, View } from "./view.js";

const TITLES = { lesion: "Lesion", references: "Leakage references", training: "Training regions" };
const HELP = {
  move: "Click to move the cross in all three views.",
  brush: "Paints in this slice.",
  eraser: "Erases in this slice.",
  focus: "Click a focus to remove all of it.",
  grow: "Click a missed focus to outline it.",
  box: "Drag a box, in two views to set its depth. Inside it, the mask becomes the tissue above the threshold.",
  eye: "Click the middle of each eyeball. Click a point again to remove it.",
  sinus: "Click the bright sagittal sinus, in a few slices. Click a point again to remove it.",
};
const $ = (id) => document.getElementById(id);
const all = (selector) => [...document.querySelectorAll(selector)];
const views = all("canvas").map((canvas) => new View(canvas));
let cases = [], session = null, scene = null, tool = "move", hovered = views[0], shownOpacity = 0.4, busy = false;

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function say(text, isError = false) {
  $("status").textContent = text;
  $("status").className = isError ? "error" : "";
}

// Loading and saving take turns, so that an answer never lands in another session.
async function attempt(action, failure = "") {
  if (busy) return;
  document.body.ariaBusy = busy = true;
  try {
    await action();
  } catch (error) {
    say(`${failure}${error.message}`, true);
  }
  document.body.ariaBusy = busy = false;
  render();
}

function render() {
  if (scene) scene.opacity = Number($("opacity").value);
  for (const view of views) view.draw(scene);
  for (const part of all("[data-for]")) part.hidden = !part.dataset.for.includes(scene?.kind);
  for (const button of all("[data-tool]")) button.ariaPressed = button.dataset.tool === tool;
  for (const button of $("tasks").children) button.ariaPressed = button.value === scene?.kind;
  for (const button of $("cases").children) button.ariaPressed = button.value === session?.name;
  $("accept").ariaPressed = session?.verdict === "accepted";
  $("exclude").ariaPressed = session?.verdict === "excluded";
  $("save").disabled = !session?.changed;
  $("name").textContent = (session?.name ?? "") + (session?.changed ? " (unsaved)" : "");
  $("undo").disabled = !scene?.drawing.history.length && !scene?.guide;
  $("automatic").disabled = !scene?.task.corrected;
  $("guide").hidden = !scene?.guide;
  $("help").textContent = HELP[tool];
  $("header").hidden = !scene?.task.aligned.includes(scene.title.toLowerCase());
  if (!scene) return;
  $("header").ariaPressed = session.headerPoses.includes(scene.title.toLowerCase());
  scene.foci.forEach((focus, n) => {
    const button = $("foci").children[n], kept = isKept(scene.drawing, focus);
    if (!button) return;
    Object.assign(button, { ariaPressed: focus === scene.focus, className: kept ? "" : "dropped" });
    button.lastChild.textContent = kept ? "kept" : "left out";
  });
  const millilitres = (scene.guide ?? scene.drawing).count * scene.task.voxelMl;
  $("volume").value = `${millilitres.toFixed(millilitres < 1 ? 4 : 2)} ml`;
  $("readout").textContent = `At the cross: ${Number(scene.scan[scene.drawing.index(scene.cursor)].toPrecision(4))}`;
}

function showRanges() {
  for (const id of ["black", "white", "threshold"]) [$(id).min, $(id).max] = scene.range;
  [$("black").value, $("white").value, $("scan").value] = [scene.black, scene.white, scene.title];
  if (scene.guide) {
    scene.guide.threshold = Number(scene.guide.threshold.toPrecision(4));
    $("threshold").value = $("level").value = scene.guide.threshold;
  }
}

function showCases() {
  $("cases").replaceChildren(...cases.map((own) => {
    const doubts = own.failed ? "failed" : own.doubts.length && `${own.doubts.length} warning(s)`;
    const state = [own.verdict, own.corrected && "corrected", doubts].filter(Boolean).join(", ") || "no warning";
    const className = doubts && !own.verdict ? "doubtful" : "";
    return element("button", { value: own.name, className, onclick: () => openCase(own.name) },
      own.name.replace("_", " "), element("small", {}, state));
  }));
}

async function showTask(kind) {
  scene = await session.scene(kind);
  tool = "move";
  const shown = scene;
  $("scan").replaceChildren(...scene.task.scans.map((title) => element("option", {}, title)));
  $("overlays").replaceChildren(...scene.task.overlays.map((title, n) => {
    const colour = COLOURS[n + 2], checked = scene.overlays.some((overlay) => overlay.title === title);
    const onchange = async ({ target }) => {
      const data = await shown.read("overlay", title).catch((error) => say(error.message, true));
      shown.overlays = shown.overlays.filter((overlay) => overlay.title !== title);
      if (target.checked && data) shown.overlays.push({ title, colour, data });
      render();
    };
    const label = element("label", {}, element("input", { type: "checkbox", checked, onchange }), title);
    label.style.color = `rgb(${colour})`;
    return label;
  }));
  $("foci").replaceChildren(...scene.foci.map((focus) => element("button", { onclick: editing(() => goTo(focus)) },
    `${Number((focus.size * scene.task.voxelMl).toPrecision(3))} ml`,
    element("small", {}, focus.confidence ? `${Math.round(100 * focus.confidence)} % sure` : ""), element("span"))));
  showRanges();
}

function openCase(name) {
  if (busy || (session?.changed && !confirm("Your edits are not saved. Leave them?"))) return;
  attempt(async () => {
    say("Loading…");
    session = scene = null;
    session = new Session(await readCase(name));
    const kinds = Object.keys(session.tasks);
    $("report").href = `reports/${encodeURIComponent(session.report)}`;
    $("reason").value = session.reason;
    $("doubts").replaceChildren(...session.doubts.map((doubt) => element("li", {}, doubt)));
    $("tasks").replaceChildren(...kinds.map((kind) =>
      element("button", { value: kind, onclick: () => attempt(() => showTask(kind)) }, TITLES[kind])));
    if (kinds.length) await showTask(kinds[0]);
    say(kinds.length ? "" : "This session has no image to correct; see its report.");
  });
}

function save(options) {
  return session && attempt(async () => {
    say("Saving…");
    say(await session.save(options));
    // The list keeps its order while one works through it.
    const fresh = await listCases().catch(() => []);
    cases = cases.map((own) => fresh.find((other) => other.name === own.name) ?? own);
    showCases();
  }, "Not saved; your edits are still here. ");
}

function judge(verdict) {
  if (!session || busy) return;
  const wanted = session.verdict === verdict ? "" : verdict, reason = wanted === "excluded" ? $("reason").value.trim() : "";
  if (wanted === "excluded" && !reason) {
    $("reason").focus();
    return say("Give a reason to exclude this session.", true);
  }
  Object.assign(session, { verdict: wanted, reason });
  save();
}

function chooseTool(name) {
  if (!scene) return;
  if (name !== "box" && name !== "move") scene.closeGuide(true);
  if (!["box", "grow"].includes(name) || scene.tissue) tool = name;
  else attempt(async () => { [scene.tissue, tool] = [await scene.read("tissue"), name]; });
}

// The first box is as deep as it is wide; a later one keeps the depth that it has.
function boxBetween(from, to, view) {
  const { shape, spacing } = scene.drawing, { normal, axes: [a, b] } = view;
  const [low, high] = [Math.min, Math.max].map((pick) => from.map((value, axis) => pick(value, to[axis])));
  const reach = Math.round(((high[a] - low[a]) * spacing[a] + (high[b] - low[b]) * spacing[b]) / 4 / spacing[normal]);
  low[normal] = scene.guide?.low[normal] ?? Math.max(from[normal] - reach, 0);
  high[normal] = scene.guide?.high[normal] ?? Math.min(from[normal] + reach, shape[normal] - 1);
  return { low, high };
}

function press(view, event) {
  if (!scene || busy) return;
  const { drawing } = scene, { voxel: first, inside } = view.voxelAt(event, scene.cursor);
  const used = event.button ? "move" : tool;
  const label = scene.kind === "training" ? Math.min(Math.max(Math.round($("label").value), 1), 9) : 1;
  let last = first;
  if (!inside && used !== "box") return;
  drawing.begin();
  if (used === "focus") drawing.removeFocus(first);
  if (used === "grow") say(growFocus(scene, first) ? "" : "Nothing there stands out from the tissue round it.");
  if (used === "eye" || used === "sinus") drawing.togglePoint(used, first);
  const drag = (moved) => {
    const { voxel } = view.voxelAt(moved, first);
    if (used === "move") scene.cursor = voxel;
    if (used === "box" && moved !== event) scene.box = boxBetween(first, voxel, view);
    if (used === "brush" || used === "eraser") {
      drawing.stroke(last, voxel, view.axes, Number($("radius").value), used === "brush" ? label : 0);
    }
    last = voxel;
    render();
  };
  drag(event);
  view.canvas.setPointerCapture(event.pointerId);
  view.canvas.onpointermove = drag;
  view.canvas.onlostpointercapture = () => {
    view.canvas.onpointermove = view.canvas.onlostpointercapture = null;
    if (used === "box" && scene.box) scene.guideBy(scene.box, scene.guide?.threshold);
    showRanges();
    render();
  };
}

function stepSlice(view, step) {
  const size = scene.drawing.shape[view.normal];
  scene.cursor = scene.cursor.with(view.normal, Math.min(Math.max(scene.cursor[view.normal] + step, 0), size - 1));
}

function goTo(focus) {
  Object.assign(scene, { focus, cursor: focus.voxel, centre: focus.voxel });
  $("foci").children[scene.foci.indexOf(focus)].scrollIntoView({ block: "nearest" });
}

function stepFocus(step) {
  const { foci, focus } = scene;
  if (foci.length) goTo(foci.at(focus ? (foci.indexOf(focus) + step) % foci.length : Math.min(step, 0)));
}

function keepOrDrop() {
  scene.closeGuide(true);
  if (scene.focus) toggleFocus(scene.drawing, scene.focus);
}

// Between the first scan and the other one that was last seen: a misaligned one jumps.
function flick() {
  const [first, second] = scene.task.scans;
  if (scene.title !== first) scene.other = scene.title;
  showScan(scene.title === first ? scene.other ?? second ?? first : first);
}

function stepCase(step) {
  const next = cases[cases.findIndex((own) => own.name === session?.name) + step];
  if (next) openCase(next.name);
}

function zoom(factor) {
  Object.assign(scene, { zoom: Math.min(Math.max(scene.zoom * factor, 1), 16), centre: scene.cursor });
}

function showScan(title) {
  attempt(async () => {
    await scene.showScan(title);
    showRanges();
  });
}

function toggleMask() {
  const now = Number($("opacity").value);
  $("opacity").value = now ? 0 : shownOpacity;
  shownOpacity = now || shownOpacity;
}

const undo = () => (scene.guide ? scene.closeGuide(false) : scene.drawing.undo());
// A handler that needs an open scene, and redraws it.
const editing = (action) => (event) => {
  if (scene && !busy) action(event);
  render();
};

const KEYS = {
  "ctrl+s": () => save(),
  "ctrl+z": editing(undo),
  a: () => judge("accepted"),
  n: () => stepCase(1),
  p: () => stepCase(-1),
  c: editing(() => showScan(scene.task.scans[(scene.task.scans.indexOf(scene.title) + 1) % scene.task.scans.length])),
  q: editing(flick),
  j: editing(() => stepFocus(1)),
  k: editing(() => stepFocus(-1)),
  d: editing(keepOrDrop),
  m: editing(toggleMask),
  "[": () => $("radius").stepDown(),
  "]": () => $("radius").stepUp(),
  "+": editing(() => zoom(2)),
  "=": editing(() => zoom(2)),
  "-": editing(() => zoom(0.5)),
  arrowup: editing(() => stepSlice(hovered, 1)),
  arrowdown: editing(() => stepSlice(hovered, -1)),
  escape: editing(() => scene.closeGuide(false)),
};
for (let label = 1; label <= 9; label++) KEYS[label] = () => { $("label").value = label; };
for (const button of all("[data-tool]")) {
  button.onclick = editing(() => chooseTool(button.dataset.tool));
  KEYS[button.dataset.key] = () => button.hidden || button.click();
}

onkeydown = (event) => {
  const key = (event.ctrlKey || event.metaKey ? "ctrl+" : "") + event.key.toLowerCase();
  const typing = event.target.matches("input:not([type=range], [type=checkbox])");
  const action = key === "enter" && scene?.guide ? $("apply").onclick : KEYS[key];
  if (!action || event.altKey || (typing && key !== "ctrl+s" && key !== "enter")) return;
  event.preventDefault();
  action(event);
};
onbeforeunload = (event) => {
  if (session?.changed) event.preventDefault();
};
for (const view of views) {
  view.canvas.onpointerdown = (event) => press(view, event);
  view.canvas.onpointerenter = () => { hovered = view; };
  view.canvas.oncontextmenu = (event) => event.preventDefault();
  view.canvas.addEventListener("wheel", editing((event) => stepSlice(view, -Math.sign(event.deltaY))), { passive: true });
}
new ResizeObserver(render).observe($("views"));

$("save").onclick = () => save();
$("accept").onclick = () => judge("accepted");
$("exclude").onclick = () => judge("excluded");
$("undo").onclick = editing(undo);
$("apply").onclick = editing(() => scene.closeGuide(true));
$("cancel").onclick = editing(() => scene.closeGuide(false));
$("clear").onclick = editing(() => {
  scene.closeGuide(false);
  scene.drawing.begin();
  scene.drawing.clear(scene.kind);
});
$("automatic").onclick = editing(() => {
  if (confirm("Let the next run outline this lesion automatically again? Your outline stays on disk.")) {
    save({ automatic: true });
  }
});
$("header").onclick = editing(() => {
  const name = scene.title.toLowerCase(), others = session.headerPoses.filter((own) => own !== name);
  session.headerPoses = others.length < session.headerPoses.length ? others : [...others, name];
  say(session.headerPoses.includes(name) ? `Once saved, the next run leaves the ${scene.title} where its header puts it.` : "");
});
$("scan").onchange = editing(({ target }) => showScan(target.value));
$("opacity").oninput = render;
for (const id of ["black", "white"]) $(id).oninput = editing(({ target }) => { scene[id] = Number(target.value); });
$("threshold").oninput = editing(({ target }) => {
  $("level").value = scene.guide.threshold = Number(Number(target.value).toPrecision(4));
});
$("level").oninput = editing(({ target }) => {
  if (target.value !== "") $("threshold").value = scene.guide.threshold = Number(target.value);
});

await attempt(async () => {
  cases = await listCases();
  showCases();
});
if (cases.length) openCase(cases[0].name);
