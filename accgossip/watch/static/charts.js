// The two charts: the error on a log scale, and the nodes' values.

import { byId, figure, palette, rem, shape, whole } from "./svg.js";

const viridis = palette(["#440154", "#414487", "#2a788e", "#22a884", "#7ad151", "#bddf26"]);
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 }).format;
const FLAT_PX = 0.25;
const PEAKS = 0.08; // The share of the time for which tracked values may be off the chart, on each side.
const SETTLED = 0.01; // The share of their widest spread within which the values look like one line.

/** About `count` round numbers from `low` to `high`. */
function roundNumbers(low, high, count, leastStep = 0) {
  const rough = Math.max(high / count - low / count, leastStep);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find((factor) => factor * power >= rough) ?? 10);
  const first = Math.ceil(low / step);
  const numbers = Array.from({ length: count + 1 }, (_, k) => (first + k) * step);
  return numbers.filter((number) => number <= high);
}

/** Path data through [x, y] pairs, with a gap at each null y. A flat stretch keeps only its ends. */
function line(pairs) {
  let data = "", drawnY = null, skipped = "";
  for (const [x, y] of pairs) {
    const place = y === null ? "" : `${x.toFixed(1)} ${y.toFixed(1)}`;
    if (y !== null && drawnY !== null && Math.abs(y - drawnY) < FLAT_PX) {
      skipped = `L${place}`;
    } else {
      data += skipped + (y === null ? "" : (drawnY === null ? "M" : "L") + place);
      [drawnY, skipped] = [y, ""];
    }
  }
  return data + skipped;
}

/** Replace what `svg` holds with axes and the marks of events. Returns the maps from data to pixels. */
function frame(svg, across, low, high, levels, events) {
  const unit = rem(), { clientWidth: width, clientHeight: height } = svg.parentNode;
  const marks = levels(Math.max(2, Math.floor(height / (3 * unit))));
  const left = unit * Math.max(4, 1 + 0.56 * Math.max(...marks.map(([, text]) => text.length)));
  const right = width - 2 * unit, top = 0.7 * unit, bottom = height - 2.7 * unit;
  const x = (value) => left + (value / across.end) * (right - left);
  // The halves keep the difference of two huge values finite.
  const share = (value) => Math.max(-100, Math.min(100, (value / 2 - low / 2) / (high / 2 - low / 2)));
  const y = (value) => (value === null ? null : bottom - share(value) * (bottom - top));
  const text = (x, y, anchor, words) => shape("text", { x, y, "text-anchor": anchor }, words);
  const steps = roundNumbers(0, across.end, Math.max(2, Math.floor(width / (5.5 * unit))), across.leastStep);
  const digits = (step) => (across.end >= 1e6 ? compact(step) : Number.isInteger(step) ? whole(step) : figure(step, 6));
  svg.replaceChildren(
    shape("path", { class: "grid", d: marks.map(([level]) => `M${left} ${y(level)}H${right}`).join("") }),
    shape("path", { class: "axis", d: `M${left} ${top}V${bottom}H${right}` + steps.map((step) => `M${x(step)} ${bottom}v4`).join("") }),
    ...marks.map(([level, words]) => text(left - 0.45 * unit, y(level) + 0.3 * unit, "end", words)),
    ...steps.map((step) => text(x(step), bottom + 1.25 * unit, "middle", digits(step))),
    text((left + right) / 2, height - 0.3 * unit, "middle", across.name),
    ...events.filter((event) => event.x <= across.end).map((event) => shape("path", { class: `mark ${event.kind}`, d: `M${x(event.x)} ${top}V${bottom}` })),
  );
  return { x, y, text, left, right, top, bottom, unit };
}

function drawErrors(points, across, events, tol) {
  const svg = byId("errors");
  const logs = [...points.map((point) => point.error), tol].filter((error) => error > 0).map(Math.log10);
  const high = logs.length && points.length ? Math.ceil(Math.max(...logs) - 1e-9) : 0;
  const low = Math.min(high - 3, Math.floor(Math.min(...logs) - 0.3));
  const power = (level) => "10" + [...String(level)].map((digit) => "⁰¹²³⁴⁵⁶⁷⁸⁹"[digit] ?? "⁻").join("");
  const levels = (count) => roundNumbers(low, high, count + 2, 1).map((level) => [level, power(level)]);
  const { x, y, text, left, right, unit } = frame(svg, across, low, high, levels, events);
  if (tol) {
    const level = y(Math.log10(tol));
    svg.append(shape("path", { class: "tolerance", d: `M${left} ${level}H${right}` }));
    svg.append(text(left + 0.5 * unit, level - 0.35 * unit, "start", "tolerance"));
  }
  const pairs = points.map((point) => [x(point.x), y(point.error === null ? null : Math.max(low, Math.log10(point.error)))]);
  svg.append(shape("path", { class: "curve", d: line(pairs) }));
  const [cx, cy = null] = pairs.at(-1) ?? [];
  if (cy !== null) svg.append(shape("circle", { class: "head", cx, cy, r: 0.28 * unit }));
}

/** The values that the vertical axis must cover. Brief peaks would flatten a moving average, so they may not count. */
function covered(points, withPeaks) {
  const sorted = (key) => points.map((point) => point[key]).filter((value) => value !== null).sort((a, b) => a - b);
  const peaks = withPeaks ? 0 : Math.floor(PEAKS * points.length);
  const [lows, highs] = [sorted("low"), sorted("high").reverse()];
  return [...sorted("mean"), ...[lows[peaks], highs[peaks]].filter((value) => value !== undefined)];
}

function drawValues(points, across, events, sampled, withPeaks) {
  const svg = byId("values"), known = covered(points, withPeaks);
  const least = known.length ? Math.min(...known) : 0, most = known.length ? Math.max(...known) : 0;
  const margin = Math.max(most / 25 - least / 25, Math.abs(most) * 1e-14) || 1;
  const low = Math.max(least - margin, -Number.MAX_VALUE), high = Math.min(most + margin, Number.MAX_VALUE);
  const levels = (count) => roundNumbers(low, high, count + 1).map((level) => [level, figure(level, 15)]);
  const { x, y, left, right, top, bottom } = frame(svg, across, low, high, levels, events);
  const clip = shape("clipPath", { id: "inside" }), lines = shape("g", { "clip-path": "url(#inside)" });
  clip.append(shape("path", { d: `M${left} ${top}H${right}V${bottom}H${left}Z` }));
  svg.append(clip, lines);
  const through = (list, value) => line(list.map((point) => [x(point.x), y(value(point))]));
  const filled = points.filter((point) => point.low !== null);
  if (!filled.length) return;
  if (sampled) {
    const back = through([...filled].reverse(), (point) => point.low).replace("M", "L");
    lines.append(shape("path", { class: "range", d: through(filled, (point) => point.high) + back }));
  }
  const first = filled[0].plotted;
  const ranked = [...first.keys()].sort((a, b) => first[a] - first[b]);
  ranked.forEach((node, rank) => {
    const stroke = viridis(rank / Math.max(1, ranked.length - 1));
    lines.append(shape("path", { class: "value", stroke, d: through(points, (point) => point.plotted[node]) }));
  });
  svg.append(shape("path", { class: "mean", d: through(points, (point) => point.mean) }));
}

/** How many of the first points to plot as values: all, unless they closed within a small part of the axis. */
function closingPoints(points, end) {
  const spreads = points.map((point) => point.high / 2 - point.low / 2), widest = Math.max(...spreads);
  const closed = spreads.findLastIndex((spread) => spread > SETTLED * widest) + 1;
  const count = Math.max(Math.ceil(1.3 * closed), 8);
  return count < points.length && points[count - 1].x < end / 4 ? count : points.length;
}

export function drawCharts({ about, points: history, latest, events, end }) {
  const points = latest ? [...history, latest] : history;
  const reached = latest?.x ?? 0, ticks = about.axis === "ticks";
  const epochs = events.filter((event) => event.kind === "epoch");
  // The axis holds still while the curve moves along it, and grows in steps if the run takes longer.
  let expected = (epochs.at(-1)?.x ?? 0) + (about.length || 10);
  // A fixed number of ticks may be meant as "for ever".
  while (ticks && !about.tol && reached && expected > 4 * reached) expected /= 2;
  while (expected < reached) expected *= 1.25;
  const across = {
    end: end && reached ? reached : expected,
    name: ticks && epochs.length > 1 ? "ticks, over all epochs" : about.axis,
    leastStep: ticks ? 1 : 0,
  };
  const marked = events.filter((event) => event.kind !== "epoch" && event.x > 0);
  drawErrors(points, across, marked, about.tol);
  const shown = ticks ? points.slice(0, closingPoints(points, across.end)) : points;
  const start = { ...across, end: shown.at(-1)?.x || 1, name: `${across.name}, until the values met` };
  drawValues(shown, shown.length < points.length ? start : across, marked, about.plotted.length < about.network.names.length, ticks);
}
