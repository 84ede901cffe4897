// What the figures share: SVG elements, colours and numbers. A user's text only ever becomes a text node.

export const byId = (id) => document.getElementById(id);
export const rem = () => parseFloat(getComputedStyle(document.documentElement).fontSize);

export function shape(name, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.textContent = text;
  return element;
}

export function element(name, text, kind = "") {
  return Object.assign(document.createElement(name), { textContent: text, className: kind });
}

/** A function from a share between 0 and 1 to a colour between these evenly spaced `stops`. */
export function palette(stops) {
  const channel = (stop, k) => parseInt(stops[stop].slice(1 + 2 * k, 3 + 2 * k), 16);
  return (share) => {
    const place = Math.max(0, Math.min(1, share)) * (stops.length - 1);
    const low = Math.min(Math.floor(place), stops.length - 2);
    const mixed = [0, 1, 2].map((k) => channel(low, k) + (place - low) * (channel(low + 1, k) - channel(low, k)));
    return `rgb(${mixed.map(Math.round)})`;
  };
}

/** A number to so many significant digits, or a dash if it is unknown. */
export function figure(number, digits) {
  if (number == null) return "–";
  const size = Math.abs(number);
  const plain = size === 0 || (size >= 1e-3 && size < 10 ** Math.max(digits, 6));
  const text = plain ? String(Number(number.toPrecision(digits))) : number.toExponential(digits - 1);
  return text.replace(/\.?0+e/, "e").replace("e+", "e").replaceAll("-", "−");
}

export const whole = (number) => (number == null ? "–" : Math.round(number).toLocaleString("en"));
export const counted = (number, thing) => `${whole(number)} ${thing}${number === 1 ? "" : "s"}`;
export const duration = (seconds) => (seconds == null ? "–" : `${seconds.toFixed(seconds < 1 ? 2 : 1)} s`);
