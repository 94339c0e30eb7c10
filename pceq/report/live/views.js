// Numbers as text, in the forms of pceq/report/document.py, and the live table and pictures.
// Users' text goes in only as text nodes and attribute values.

const SVG = "http://www.w3.org/2000/svg";
const BARS = 8;

function element(tag, attributes = {}, ...children) {
  const made = tag.startsWith("svg:") ? document.createElementNS(SVG, tag.slice(4)) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

function write(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

const withUnit = ({ name, unit }) => (unit ? `${name} (${unit})` : name);
const WHOLE = new Intl.NumberFormat("en-US", { maximumFractionDigits: 0 });
const plainly = (value, digits = 4) => (Math.abs(value) >= 999.95 ? WHOLE.format(value) : String(+value.toPrecision(digits)));
const indexText = (value) => (value === null || Number.isNaN(value) ? "–" : Number.isFinite(value) ? value.toFixed(3) : `${value < 0 ? "-" : ""}∞`);
const ppmText = (rate) => (rate && rate < 1e-9 ? "<0.001" : rate >= 1e-4 ? WHOLE.format(1e6 * rate) : plainly(1e6 * rate, 3));

function beside(value, spread) {
  if (Number.isNaN(value)) return "undefined";
  if (!(spread > 1e-9 && spread < 1e7)) return String(+value.toPrecision(10));
  return value.toFixed(Math.max(3 - Math.floor(Math.log10(spread) + 1e-9), 0)).replace(/^-([0.]+)$/, "$1");
}

/** A rate whose sampling error may be over a tenth of it is shown with that error. */
function rejectsText({ rate, error }) {
  if (!rate && error) return "none found";
  return 2 * error > 0.1 * rate && rate >= 1e-9 ? `${ppmText(rate)} ± ${Math.round((200 * error) / rate)}%` : ppmText(rate);
}

/** With no more nines than are resolved. `doubt` is the surrogate's own error, as a fraction of σ. */
function yieldText({ rate, error }, doubt) {
  const sampled = Math.min(rate + 2 * error, 1);
  const most = sampled > 0 && sampled < 0.5 ? ndtr(ndtri(sampled) / (1 + doubt) + doubt) : sampled;
  const decimals = (share) => Math.max(Math.ceil(-Math.log10(share) - 1e-9), 2);
  if (most > Math.max(2 * rate, 1e-9)) {
    const scale = 10 ** (decimals(most) + 2);
    return `at least ${((100 * Math.floor((1 - most) * scale)) / scale).toFixed(decimals(most))}%`;
  }
  return rate < 1e-9 ? ">99.9999999%" : `${(100 * (1 - rate)).toFixed(decimals(rate))}%`;
}

/** One KPC's figures by key, each as [number, text]. */
function kpcFigures({ lsl, usl, target }, { mean, std }, rejects) {
  const sides = [...(lsl === null ? [] : [mean - lsl]), ...(usl === null ? [] : [usl - mean])];
  const cpk = sides.length ? Math.min(...sides) / (3 * std) : null;
  const cpm = sides.length === 2 ? (usl - lsl) / (6 * Math.hypot(std, mean - target)) : null;
  return {
    mean: [mean, beside(mean, std)],
    std: [std, beside(std, std)],
    cpk: [cpk, indexText(cpk)],
    cpm: [cpm, indexText(cpm)],
    ppm: rejects ? [1e6 * rejects.rate, rejectsText(rejects)] : [null, "–"],
  };
}

/** A place for one figure, with what it was in the design that was loaded. */
function figureCell(tag, key) {
  const [now, before] = [element("span"), element("small")];
  const cell = element(tag, { "data-figure": key }, now, before);
  const show = ([value, text], [, reported]) => {
    cell.dataset.value = value ?? "";
    write(now, text);
    write(before, text === reported ? "" : reported);
  };
  return { cell, show };
}

/** The ends of the histogram's axis. They stay put while the distribution fits, so that it is seen to move. */
function axisEnds({ lsl, usl }, { mean, std }, held) {
  const reach = 4 * std || Math.abs(mean) * 1e-3 || 1;
  if (held && mean - 0.8 * reach >= held[0] && mean + 0.8 * reach <= held[1] && 20 * reach > held[1] - held[0]) return held;
  const ends = [mean - reach, mean + reach, ...[lsl, usl].filter((end) => end !== null && Math.abs(end - mean) < 8 * reach)];
  const margin = 0.06 * (Math.max(...ends) - Math.min(...ends));
  return [Math.min(...ends) - margin, Math.max(...ends) + margin];
}

function drawHistogram(picture, kpc, now, before, [low, high]) {
  const [width, top, floor] = [400, 22, 140];
  const across = (value) => (width * (value - low)) / (high - low);
  const heights = [now, before].map((each) => histogram(each, low, high));
  const tallest = Math.max(...heights.flat()) || 1;
  const outline = (bins) => `M0 ${floor}${bins.map((h, k) => `V${(floor - ((floor - top) * h) / tallest).toFixed(1)}H${((k + 1) * width) / bins.length}`).join("")}V${floor}`;
  const label = (x, y, text, kind = "") => element("svg:text", { x: clip(x, 9 + 3.4 * text.length, width - 9 - 3.4 * text.length), y, class: kind }, text);
  const rough = (high - low) / 5;
  const step = [1, 2, 5, 10].map((k) => k * 10 ** Math.floor(Math.log10(rough))).find((each) => each >= rough);
  const ticks = range(6, (k) => (Math.ceil(low / step) + k) * step).filter((tick) => across(tick) > 24 && across(tick) < width - 24);
  const limits = [["LSL", kpc.lsl], ["USL", kpc.usl]].filter(([, value]) => value !== null);
  picture.setAttribute("aria-label", `Histogram of ${kpc.name}`);
  picture.replaceChildren(
    element("svg:path", { d: outline(heights[0]), class: "now" }),
    element("svg:path", { d: outline(heights[1]), class: "before" }),
    element("svg:path", { d: `M0 ${floor}H${width}${ticks.map((tick) => `M${across(tick)} ${floor}v4`).join("")}`, class: "axis" }),
    ...ticks.map((tick) => label(across(tick), floor + 17, String(+tick.toPrecision(12)))),
    ...limits.flatMap(([name, value]) => [
      element("svg:path", { d: `M${across(value)} ${top - 4}V${floor}`, class: "limit" }),
      label(across(value), 13, `${name} ${+value.toPrecision(8)}${value < low || value > high ? " (far off)" : ""}`, "limit"),
    ]),
    label(width / 2, floor + 34, withUnit(kpc)),
  );
}

function drawContributors(list, names, shares) {
  const leading = range(names.length).filter((k) => Math.abs(shares[k]) >= 5e-4).sort((a, b) => Math.abs(shares[b]) - Math.abs(shares[a]));
  while (list.children.length < Math.min(BARS, names.length)) {
    list.append(element("li", {}, element("span"), element("span", { class: "bar" }), element("span")));
  }
  [...list.children].forEach((item, place) => {
    const [name, bar, share] = item.children;
    item.hidden = place >= leading.length;
    if (item.hidden) return;
    write(name, names[leading[place]]);
    write(share, `${(100 * shares[leading[place]]).toFixed(1)}%`);
    bar.style.transform = `scaleX(${Math.abs(shares[leading[place]] / shares[leading[0]])})`;
  });
}
