// The network, with each node coloured by its distance from the average, and the box that describes a node.

import { byId, duration, element, figure, palette, rem, shape } from "./svg.js";

// Okabe and Ito's colours, as in the report, from near to far.
const STOPS = ["#0072b2", "#56b4e9", "#e9dc6b", "#e69f00", "#c23b00"];
const colour = palette(STOPS);
const SHADES = 48;
const UNKNOWN = "#b4bcc4";
const NAMED_NODES = 64;
const LONGEST_NAME = 14;

const box = byId("network"), tip = byId("tip");
let state, built = {}, chosen = -1;

/** The pixel of each node. A layout may be stretched a little to fill the box, and a map may not. */
function place(points, margin) {
  const spans = [0, 1].map((axis) => points.reduce((most, point) => Math.max(most, point[axis]), 1e-9));
  const room = [box.clientWidth - 3 * margin, box.clientHeight - 2 * margin];
  const fits = room.map((length, axis) => length / spans[axis]), scale = Math.min(...fits);
  const [across, up] = fits.map((fit) => Math.min(fit, state.about.network.to_scale ? scale : 1.5 * scale));
  return points.map(([x, y]) => [
    box.clientWidth / 2 + (x - spans[0] / 2) * across,
    box.clientHeight / 2 - (y - spans[1] / 2) * up + 0.2 * margin,
  ]);
}

function shortened(name) {
  const letters = [...name], half = LONGEST_NAME / 2;
  return letters.length <= LONGEST_NAME ? name : [...letters.slice(0, half), "…", ...letters.slice(1 - half)].join("");
}

/** Make the elements, which last until the network, its faults or the window's size change. */
function build() {
  const { names, points, edges } = state.about.network, unit = rem();
  const spacing = Math.sqrt((box.clientWidth * box.clientHeight) / names.length);
  const radius = Math.max(1.5, Math.min(0.85 * unit, spacing / (names.length > NAMED_NODES ? 4.2 : 8)));
  const places = place(points, radius + (names.length > NAMED_NODES ? 0.5 : 1) * unit);
  const index = new Map(names.map((name, node) => [name, node]));
  const lost = new Set(state.lost.map((name) => index.get(name)).filter((node) => node !== undefined));
  const cut = state.cut.map((link) => link.map((name) => index.get(name))).filter((link) => !link.includes(undefined));
  const cutKeys = new Set(cut.flatMap(([i, j]) => [`${i} ${j}`, `${j} ${i}`]));
  const width = (unit / 15) * Math.max(0.35, Math.min(1.8, 18 / Math.sqrt(edges.length + 1)));
  const links = (kind, list) =>
    shape("path", { class: kind, "stroke-width": width, d: list.map(([i, j]) => `M${places[i]}L${places[j]}`).join("") });
  const idle = ([i, j]) => lost.has(i) || lost.has(j);
  byId("links").replaceChildren(
    links("link idle", edges.filter(idle)),
    links("link", edges.filter((edge) => !idle(edge) && !cutKeys.has(edge.join(" ")))),
    links("link cut", cut),
  );

  const lostRadius = Math.max(radius, 0.45 * unit), arm = 0.55 * lostRadius;
  const circles = places.map(([cx, cy], node) => {
    const [kind, r] = lost.has(node) ? ["node lost", lostRadius] : ["node", radius];
    return shape("circle", { class: kind, cx, cy, r, "stroke-width": r / 7, "data-name": names[node] });
  });
  const cross = (node) => `M${places[node]}m${-arm} ${-arm}l${2 * arm} ${2 * arm}m0 ${-2 * arm}l${-2 * arm} ${2 * arm}`;
  const ring = shape("circle", { class: "ring", r: 0 }), svg = byId("nodes");
  svg.replaceChildren();
  circles.forEach((circle, node) => lost.has(node) || svg.append(circle));
  lost.forEach((node) => svg.append(circles[node], shape("path", { class: "cross", d: cross(node) })));
  if (names.length <= NAMED_NODES) {
    svg.append(...places.map(([x, y], node) => shape("text", { class: "name", x, y: y - radius - 0.2 * unit }, shortened(names[node]))));
  }
  svg.append(ring);
  return { places, circles, lost, ring, ringRadius: lostRadius + 0.2 * unit, fills: [] };
}

function paint() {
  const { about, points, latest } = state;
  const farthest = Math.max(latest?.farthest ?? 0, ...points.map((point) => point.farthest ?? 0));
  // The error of a run is a squared distance, so its tolerance gives the distance at which the run ends.
  const decades = about.axis === "ticks" ? Math.max(1, Math.round(-Math.log10(about.tol ?? 1e-12) / 2)) : 4;
  built.circles.forEach((circle, node) => {
    const distance = latest?.distances[node] ?? null;
    const share = distance ? 1 + Math.log10(distance / farthest) / decades : 0;
    const fill = distance === null ? UNKNOWN : colour(Math.round(share * SHADES) / SHADES);
    if (fill !== built.fills[node]) circle.setAttribute("fill", (built.fills[node] = fill));
  });
  byId("legend").hidden = !farthest;
  byId("near").textContent = `≤ ${figure(farthest / 10 ** decades, 2)}`;
  byId("far").textContent = figure(farthest, 2);
}

function describe() {
  const spot = built.places?.[chosen];
  tip.hidden = !spot;
  built.ring?.setAttribute("r", spot ? built.ringRadius : 0);
  if (!spot) return;
  const { about, latest } = state, [x, y] = spot, gap = built.ringRadius + 6;
  const lines = [`node ${about.network.names[chosen]}`];
  if (built.lost.has(chosen)) lines.push("lost");
  else {
    lines.push(`value ${figure(latest?.values[chosen], 12)}`);
    lines.push(`distance ${figure(latest?.distances[chosen], 2)}`);
    if (latest?.waits.length) lines.push(`waited ${duration(latest.waits[chosen])}`);
  }
  tip.replaceChildren(...lines.map((line) => element("div", line)));
  // The box hides least of the network on the side that is nearer the edge.
  const before = x - gap - tip.offsetWidth, after = x + gap;
  const useAfter = x < box.clientWidth / 2 ? before < 0 : after + tip.offsetWidth < box.clientWidth;
  tip.style.left = `${useAfter ? after : before}px`;
  tip.style.top = `${Math.max(0, Math.min(y - tip.offsetHeight / 2, box.clientHeight - tip.offsetHeight))}px`;
  built.ring.setAttribute("cx", x);
  built.ring.setAttribute("cy", y);
}

function choose(node) {
  if (node === chosen) return;
  chosen = node;
  describe();
}

function pointAt(event) {
  const corner = box.getBoundingClientRect();
  let nearest = -1, least = 2 * rem();
  built.places?.forEach(([x, y], node) => {
    const distance = Math.hypot(corner.left + x - event.clientX, corner.top + y - event.clientY);
    if (distance < least) [nearest, least] = [node, distance];
  });
  choose(nearest);
}

box.addEventListener("pointermove", pointAt);
box.addEventListener("pointerdown", pointAt);
box.addEventListener("pointerleave", (event) => event.pointerType === "touch" || choose(-1));
box.addEventListener("blur", () => choose(-1));
box.addEventListener("keydown", (event) => {
  const step = { ArrowRight: 1, ArrowLeft: -1 }[event.key], count = built.places?.length;
  if (step && count) choose((Math.max(chosen, step < 0 ? 0 : -1) + step + count) % count);
});
byId("scale").style.background = `linear-gradient(to right, ${STOPS})`;

export function drawNetwork(newState) {
  state = newState;
  const causes = [state.about, state.lost, state.cut, box.clientWidth, box.clientHeight];
  if (causes.some((cause, k) => cause !== built.causes?.[k])) built = { ...build(), causes };
  paint();
  describe();
}
