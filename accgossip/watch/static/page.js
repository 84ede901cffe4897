// Follow the server's stream of updates, and keep the page in step with it.

import { drawCharts } from "./charts.js";
import { drawNetwork } from "./network.js";
import { byId, counted, duration, element, figure, whole } from "./svg.js";

// The browser often shares its cores with the run, so it rests for this many times as long as it drew.
// It rests longest beside a run that is too fast to follow, and so probably needs every core.
const REST = 10;
const FAST_PER_S = 3000;
const LONGEST_REST_MS = 1000;
const SILENCE_MS = 3000;

const state = { about: null, points: [], latest: null, events: [], lost: [], cut: [], end: null };
let connected = true, listed = null, pending = false, restUntil = 0, updatedAt = 0;

function write(texts) {
  for (const [id, text] of Object.entries(texts)) {
    if (byId(id).textContent !== text) byId(id).textContent = text;
  }
}

function status() {
  const { end, latest, lost } = state;
  if (end) return [end.text, ["converged", "completed"].includes(end.status) ? "success" : "warning"];
  if (!connected) return ["no connection to the run: this is the last state that it sent", "warning"];
  if (!latest) return ["starting", ""];
  const silentMs = performance.now() - updatedAt;
  const without = lost.length ? `, without ${counted(lost.length, "lost node")}` : "";
  return [`running${without}${silentMs > SILENCE_MS ? `: no new sample for ${whole(silentMs / 1000)} s` : ""}`, ""];
}

function writeStatus() {
  const [text, kind] = status();
  write({ status: text });
  byId("status").className = `verdict ${kind}`;
}

function writeFacts() {
  const { about, latest } = state, { names, links, edges } = about.network, ticks = about.axis === "ticks";
  const [column, ...others] = about.columns, thing = ticks ? "Ticks" : "Exchanges";
  const title = `${counted(names.length, "node")}, ${counted(links, "link")}`;
  const some = about.plotted.length < names.length ? `${about.plotted.length} nodes, and the range of all · ` : "";
  document.title = `${title} · accgossip`;
  write({
    title,
    method: about.method + (edges.length < links ? " · too many links to draw" : ""),
    mean: figure(latest?.mean, 8),
    error: figure(latest?.error, 2),
    count: whole(latest?.count),
    speed: whole(latest?.speed),
    seconds: duration(latest?.seconds),
    "count-name": state.events.filter((event) => event.kind === "epoch").length > 1 ? `${thing} in all` : thing,
    "speed-name": `${thing} a second`,
    "error-note": ticks ? "squared distance from the average, relative to the start" : "root mean square distance from the average",
    "values-note": `${column}${others.length ? `, the first of ${about.columns.length} columns` : ""} · ${some}dashed: the true average`,
  });
}

function listEvents() {
  if (listed === state.events) return;
  listed = state.events;
  const items = listed.map((event) => {
    const item = element("li", "", event.kind);
    item.append(element("time", duration(event.seconds)), element("span", event.text));
    return item;
  });
  byId("events").replaceChildren(...items.reverse());
}

function draw() {
  const beganAt = performance.now();
  pending = false;
  writeStatus();
  listEvents();
  if (state.about) {
    writeFacts();
    drawNetwork(state);
    drawCharts(state);
  }
  // A task that is queued here runs after the browser has laid the frame out and painted it.
  setTimeout(() => {
    const now = performance.now(), fast = !state.end && state.latest?.speed > FAST_PER_S;
    restUntil = now + Math.min(LONGEST_REST_MS, fast ? Infinity : REST * (now - beganAt));
  });
}

function drawSoon() {
  if (pending) return;
  pending = true;
  setTimeout(() => requestAnimationFrame(draw), restUntil - performance.now());
}

const stream = new EventSource("events");
stream.onmessage = (message) => {
  const { kept, points, ...replaced } = JSON.parse(message.data);
  Object.assign(state, replaced, { points: [...state.points.slice(0, kept), ...points] });
  [connected, updatedAt] = [true, performance.now()];
  if (state.end) stream.close();
  drawSoon();
};
stream.onerror = () => {
  connected = false;
  drawSoon();
};
addEventListener("resize", drawSoon);
setInterval(() => pending || writeStatus(), 1000);
