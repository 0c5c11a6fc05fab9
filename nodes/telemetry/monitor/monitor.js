// Polls the collector and fills in the page. Names and errors only ever go into textContent.

import { Sphere } from "./sphere.js";

const STUCK_AFTER = 5; // seconds with no new status
const NOTABLE_CLIPPING = 0.01;
const DEATHS = {
  silent: "has stopped sending frames",
  lost: "is lost: its ingest is gone",
  ended: "has ended while others go on",
};

const byId = (id) => document.getElementById(id);
const sphere = new Sphere(byId("sphere"));
let rig = null;
let run = null;
let deadCameras = new Set();
let answeredAt = Date.now();
let panoramaFrame = null;

const count = (value) => value.toLocaleString("en");
const rate = (value) => (value === null ? "–" : value.toFixed(value < 1 ? 2 : 1));
const percent = (share) => (share > 0 && share < 0.001 ? "<0.1%" : `${(100 * share).toFixed(1)}%`);

function duration(seconds) {
  if (seconds === null) return "–";
  const size = Math.abs(seconds);
  return size >= 1 ? `${seconds.toFixed(1)} s` : `${(1000 * seconds).toFixed(size < 0.01 ? 1 : 0)} ms`;
}

// Text that has not changed is left alone, so that it can be selected and copied.
function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

function fill(element, texts) {
  for (const [name, text] of Object.entries(texts)) setText(element.querySelector(`.${name}`), text);
}

function setState(element, state) {
  setText(element, state);
  element.dataset.state = state;
}

// Gives a list one copy of a template for each item, and has `show` fill each in.
function showEach(kind, items, show) {
  const list = byId(`${kind}s`);
  while (list.children.length > items.length) list.lastElementChild.remove();
  while (list.children.length < items.length) {
    list.append(byId(kind).content.firstElementChild.cloneNode(true));
  }
  items.forEach((item, index) => show(list.children[index], item, index));
}

function showNode(element, node, texts) {
  fill(element, {
    name: node.name,
    latency: duration(node.latency),
    drops: count(node.drops),
    error: node.last_error ?? "",
    ...texts,
  });
  setState(element.querySelector(".state"), node.state);
  element.querySelector(".drops").classList.toggle("raised", node.drops > 0);
}

function showHealth(state, alarms) {
  setState(byId("state"), state);
  setText(byId("alarm"), alarms.join(" "));
  byId("alarm").hidden = alarms.length === 0;
  document.body.classList.toggle("outdated", state === "offline" || state === "stuck");
  document.title = alarms.length ? `⚠ ${alarms[0]}` : `rigpipe: ${state}`;
}

const setsDone = () => Object.values(run.sets).reduce((sum, each) => sum + each, 0);
const hasFinished = () => Boolean(run?.total) && setsDone() >= run.total;

// In a replay, or with the rest, a camera's ending is no fault.
function isDead({ state }) {
  if (state !== "ended") return state in DEATHS;
  return run.total === null && run.cameras.some((other) => other.state === "running");
}

function showRun() {
  setText(byId("rate"), rate(run.rate));
  setText(byId("latency"), duration(run.latency));
  setText(byId("waiting"), run.waiting_for ? `waiting for ${run.waiting_for}` : "");
  for (const status of ["complete", "partial", "dropped", "failed"]) {
    setText(byId(status), count(run.sets[status] ?? 0));
    byId(status).classList.toggle("raised", status !== "complete" && run.sets[status] > 0);
  }
  Object.assign(byId("progress"), { hidden: !run.total, max: run.total || 1, value: setsDone() });
  showEach("camera", run.cameras, (card, camera) => {
    const { skew, frames } = camera;
    const clock = (camera.clock_offset > 0 ? "+" : "") + duration(camera.clock_offset);
    showNode(card, camera, { rate: rate(camera.rate), skew: duration(skew), clock, frames: count(frames) });
    card.classList.toggle("dead", deadCameras.has(camera.name));
  });
  showEach("worker", run.workers, (row, worker) => {
    showNode(row, worker, { rate: `${rate(worker.rate / 1e6)} Mpx/s`, tiles: count(worker.tiles) });
  });
}

async function refreshStatus() {
  const status = await getJson("status.json");
  answeredAt = Date.now();
  ({ rig, run } = status);
  const dead = run?.cameras.filter(isDead) ?? [];
  deadCameras = new Set(dead.map((camera) => camera.name));
  setText(byId("color"), rig.color);
  sphere.label(
    rig.axes.map(({ camera, axis }) => ({ text: camera, axis, alarming: deadCameras.has(camera) })),
  );
  if (!run) return showHealth("waiting", []);
  showRun();
  if (hasFinished()) return showHealth("finished", []);
  if (status.age > STUCK_AFTER) {
    return showHealth("stuck", [`The collector has reported nothing for ${duration(status.age)}.`]);
  }
  const alarms = dead.map((camera) => `Camera “${camera.name}” ${DEATHS[camera.state]}.`);
  if (run.workers.length && run.workers.every((worker) => worker.state === "lost")) {
    alarms.push("Every worker is lost.");
  }
  showHealth(run.waiting_for ? "waiting" : "running", alarms);
}

function showSilence() {
  if (hasFinished()) return showHealth("finished", []);
  const since = new Date(answeredAt).toLocaleTimeString();
  showHealth("offline", [`The collector has not answered since ${since}. The run ended or failed.`]);
}

function drawHistogram(canvas, channels) {
  const context = canvas.getContext("2d");
  const { width, height } = canvas;
  // Scaled without the two end bins, which clipping can make dwarf the rest.
  const tallest = Math.max(1, ...channels.flatMap((bins) => bins.slice(1, -1)));
  context.clearRect(0, 0, width, height);
  context.globalCompositeOperation = "lighter";
  channels.forEach((bins, channel) => {
    context.fillStyle = ["#8a1c1c", "#187030", "#1c389c"][channel];
    const step = width / bins.length;
    bins.forEach((value, bin) => {
      context.fillRect(bin * step, height, step, -height * Math.sqrt(value / tallest));
    });
  });
}

function showView(card, view, index, preview) {
  const dead = deadCameras.has(view.camera);
  card.classList.toggle("dead", dead);
  fill(card, {
    name: view.name,
    about: `${view.camera || "all cameras"} · ${view.size.join("×")}`,
    stamp: !preview ? "No picture yet" : dead ? `Last seen ${duration(preview.age)} ago` : "",
  });
  if (!preview || card.dataset.frame === String(preview.frame)) return;
  card.dataset.frame = preview.frame;
  const src = `view/${index}.jpg?set=${preview.frame}`;
  Object.assign(card.querySelector("img"), { src, hidden: false });
  drawHistogram(card.querySelector(".histogram"), preview.histogram);
  for (const [end, word] of [["shadows", "black"], ["highlights", "clipped"]]) {
    fill(card, { [end]: `${percent(preview[end])} ${word}` });
    card.querySelector(`.${end}`).classList.toggle("raised", preview[end] > NOTABLE_CLIPPING);
  }
}

async function refreshPictures() {
  if (!rig || document.hidden) return;
  const { panorama, views } = await getJson("previews.json");
  showEach("view", rig.views, (card, view, index) => showView(card, view, index, views[index]));
  if (panorama === null) {
    if (views.some(Boolean)) setText(byId("caption"), "No panorama: it needs a pinhole or equirect view");
  } else if (panorama !== panoramaFrame) {
    const image = await createImageBitmap(await (await get("panorama.jpg")).blob());
    sphere.show(image);
    image.close();
    panoramaFrame = panorama;
    setText(byId("caption"), `Set ${count(panorama)} · drag to look around`);
  }
}

async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(1000 * STUCK_AFTER) });
  if (!response.ok) throw new Error(`${path}: ${response.status}`);
  return response;
}

const getJson = async (path) => (await get(path)).json();

async function repeat(refresh, milliseconds, onFailure) {
  for (;;) {
    await refresh().catch(onFailure);
    await new Promise((resolve) => setTimeout(resolve, milliseconds));
  }
}

byId("flat").addEventListener("click", () => {
  sphere.flat = !sphere.flat;
  byId("flat").setAttribute("aria-pressed", sphere.flat);
  sphere.redraw();
});
repeat(refreshStatus, 500, showSilence);
repeat(refreshPictures, 250, () => {}); // the status already tells of a collector that is gone
