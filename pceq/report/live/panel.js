// The "What if?" section: its controls, and what follows each change.

const MARKS = 50; // values of a slider at which the checked range is tested

/** A slider and a box for one tolerance or nominal. With `choices`, the slider steps through those. */
function control(whatIf, parameter, key, changed) {
  const { name, zone, unit, [key]: { low, high, step, choices } } = whatIf.parameters[parameter];
  const what = key === "nominal" ? "nominal" : zone ? "zone" : "tolerance";
  const ends = choices ? { min: 0, max: choices.length - 1, step: 1 } : { min: low, max: high, step };
  const slider = element("input", { type: "range", ...ends, "aria-label": `${what} of ${name}` });
  const box = element("input", { type: "number", step: "any", "aria-label": `${what} of ${name}, as a number` });
  const band = element("span", { class: "band" });
  const marks = range(MARKS + 1, (k) => (choices ? choices[Math.round((k * ends.max) / MARKS)] : low + (k * (high - low)) / MARKS));
  let [shown, marked] = [];

  function enter(value, source) {
    const taken = whatIf.set(parameter, key, value);
    box.setAttribute("aria-invalid", !taken);
    changed(source, taken ? "" : `The ${what} of ${name} cannot be ${source === box ? box.value || "empty" : value}.`);
  }
  slider.addEventListener("input", () => enter(choices ? choices[slider.value] : slider.valueAsNumber, slider));
  box.addEventListener("input", () => enter(box.valueAsNumber, box));
  box.addEventListener("blur", () => box.getAttribute("aria-invalid") === "true" && changed(null, "", true));
  box.addEventListener("keydown", (event) => {
    // With step="any", which lets any number be typed, the arrow keys would move by a whole unit.
    if (event.key !== "ArrowUp" && event.key !== "ArrowDown") return;
    event.preventDefault();
    slider.stepUp(event.key === "ArrowUp" ? 1 : -1);
    slider.dispatchEvent(new Event("input"));
  });

  function refresh(source, afresh) {
    const setting = whatIf.settings[parameter];
    const value = +setting[key].toPrecision(12);
    if (afresh || value !== shown) {
      shown = value;
      if (source !== box) box.value = key === "tol" ? +value.toPrecision(5) : +value.toPrecision(8);
      if (source !== box) box.setAttribute("aria-invalid", false);
      if (source !== slider) slider.value = choices ? rank(choices, value) : value;
      slider.setAttribute("aria-valuetext", `${value} ${unit}`.trim());
    }
    const state = `${whatIf.reachable(parameter)} ${setting.tol} ${setting.nominal}`;
    if (!afresh && state === marked) return;
    marked = state;
    const colours = whatIf.checkedAt(parameter, key, marks).map((checked) => (checked ? "var(--checked)" : "transparent"));
    const stops = colours.flatMap((colour, k) => (colour === colours[k + 1] ? [] : [`${colour} 0 ${(100 * (k + 0.5)) / MARKS}%`]));
    band.style.backgroundImage = `linear-gradient(to right, ${stops})`;
  }
  const row = element("div", { class: "control" }, element("span", {}, what === "tolerance" ? "tolerance ±" : what), element("span", { class: "track" }, slider, band), box);
  return { row, refresh };
}

function statusOf(whatIf, figures) {
  const { checked, statistics } = figures;
  const error = Math.max(...statistics.map((own) => own.error));
  const rough = 2 * error > 0.005 ? ` Sampling gives each mean and σ only to ±${(200 * error).toFixed(1)}% of σ.` : "";
  if (statistics.some(({ std }) => Number.isNaN(std))) return ["bad", "A KPC is undefined for some of these assemblies."];
  if (!whatIf.surrogate.checked.origins.length && !checked) {
    return ["bad", `Not checked: no run of the model confirms this surrogate, so these figures may be wrong.${rough}`];
  }
  if (!checked) {
    return ["bad", `Outside the checked range: this extrapolates, and may be wrong. Run pceq on this choice to be sure.${rough}`];
  }
  if (!whatIf.design.converged) return ["bad", `Not converged: the report's warnings hold for these figures too.${rough}`];
  const holds = whatIf.surrogate.checked.everywhere ? "The model is linear, so these figures hold for any choice." : "Inside the range where the surrogate was checked on the model.";
  return [rough ? "warnings" : "plain", holds + rough];
}

function start(section, whatIf) {
  const find = (name) => section.querySelector(`[data-live="${name}"]`);
  const { kpcs, parameters, designs } = whatIf;
  const priced = parameters.some(({ prices }) => prices.length);
  const controls = parameters.flatMap((parameter, p) => {
    const own = ["tol", "nominal"].filter((key) => parameter[key]).map((key) => control(whatIf, p, key, update));
    if (own.length) find("controls").append(element("fieldset", {}, element("legend", {}, withUnit(parameter)), ...own.map(({ row }) => row)));
    return own;
  });
  const cells = kpcs.map((kpc) => {
    const own = ["mean", "std", "cpk", "cpm", "ppm"].map((key) => [key, figureCell("td", key)]);
    find("figures").append(element("tr", {}, element("th", { scope: "row", class: "text" }, withUnit(kpc)), ...own.map(([, { cell }]) => cell)));
    return own;
  });
  const totals = [["yield", "Yield", whatIf.joint], ["rejects", "Rejects, ppm", whatIf.joint && kpcs.length > 1], ["cost", "Cost", priced]]
    .filter(([, , wanted]) => wanted)
    .map(([key, label]) => {
      const place = figureCell("dd", key);
      find("totals").append(element("div", {}, element("dt", {}, label), place.cell));
      return [key, place];
    });
  for (const [name, labels, first] of [["design", designs.map(({ label }) => label), whatIf.start], ["kpc", kpcs.map(({ name }) => name), whatIf.weakest]]) {
    find(name).append(...labels.map((label, k) => new Option(label, k, false, k === first)));
    find(name).parentElement.hidden = labels.length < 2;
  }
  let [reported, figures, ends] = [];

  function summary({ statistics, rates, joint, costs }) {
    const unpriced = parameters.filter((_, p) => !Number.isFinite(costs[p])).map(({ name }) => name);
    return {
      kpcs: kpcs.map((kpc, k) => kpcFigures(kpc, statistics[k], rates[k])),
      yield: joint && [1 - joint.rate, yieldText(joint, whatIf.design.error)],
      rejects: joint && [1e6 * joint.rate, rejectsText(joint)],
      cost: [sum(costs), unpriced.length ? `no price for ${unpriced.slice(0, 3).join(", ")}` : plainly(sum(costs))],
    };
  }

  function draw() {
    const k = find("kpc").selectedIndex;
    const now = figures.statistics[k];
    find("pictures").hidden = Number.isNaN(now.std);
    if (Number.isNaN(now.std)) return;
    ends = axisEnds(kpcs[k], now, ends);
    drawHistogram(find("histogram"), kpcs[k], now, reported.pictured, ends);
    drawContributors(find("contributors"), whatIf.surrogate.contributors, now.shares());
  }

  /** The loaded design's own histogram is sampled now, while the surrogate stands at that design. */
  function remember() {
    const settings = whatIf.settings;
    whatIf.settings = whatIf.given;
    const own = whatIf.figures();
    const statistics = own.statistics[find("kpc").selectedIndex];
    const values = statistics.normal || !statistics.std ? [] : statistics.sample();
    reported = { ...summary(own), pictured: { ...statistics, sample: () => values } };
    [whatIf.settings, ends] = [settings, null];
    return own;
  }

  function update(source, refusal = "", afresh = false, known = null) {
    write(find("refusal"), refusal && `${refusal} The figures are for its last value.`);
    if (refusal) return;
    figures = known ?? whatIf.figures();
    const now = summary(figures);
    cells.forEach((own, k) => own.forEach(([key, { show }]) => show(now.kpcs[k][key], reported.kpcs[k][key])));
    for (const [key, { show }] of totals) show(now[key], reported[key]);
    const [tone, sentence] = statusOf(whatIf, figures);
    find("status").className = `box ${tone}`;
    write(find("status"), sentence);
    for (const { refresh } of controls) refresh(source, afresh);
    draw();
  }

  function load(number) {
    whatIf.load((find("design").selectedIndex = number));
    update(null, "", true, remember());
  }

  find("design").addEventListener("change", () => load(find("design").selectedIndex));
  find("kpc").addEventListener("change", () => {
    remember();
    update(null);
  });
  find("reset").addEventListener("click", () => load(whatIf.start));
  find("save").addEventListener("click", () => {
    const address = URL.createObjectURL(new Blob([whatIf.csv()], { type: "text/csv" }));
    element("a", { href: address, download: "what-if.csv" }).click();
    setTimeout(() => URL.revokeObjectURL(address), 60000);
  });
  // The front's designs come first among the designs, in the order of its spots.
  document.querySelectorAll(".spot").forEach((spot, number) => {
    const choose = () => {
      load(number);
      section.scrollIntoView({ block: "start" });
      find("design").focus({ preventScroll: true });
    };
    spot.setAttribute("role", "button");
    spot.addEventListener("click", choose);
    spot.addEventListener("keydown", (event) => ["Enter", " "].includes(event.key) && (event.preventDefault(), choose()));
  });
  load(whatIf.start);
  for (const part of document.querySelectorAll(".scripted")) part.hidden = false;
}

start(document.getElementById("live"), new WhatIf(JSON.parse(document.getElementById("live-data").textContent)));
