// The figures of one choice of tolerances and nominals, and whether check runs speak for it.

class WhatIf {
  constructor(data) {
    Object.assign(this, data);
    this.marginals = data.marginals.map((table) => new Marginal(table));
    this.built = [];
    this.load(data.start);
  }

  /** Begin again from one of the report's designs, on the surrogate that was checked for it. */
  load(number) {
    const design = (this.design = this.designs[number]);
    this.surrogate = this.built[design.surrogate] ??= new Surrogate(this.surrogates[design.surrogate], this.marginals);
    this.settings = design.settings.map(([tol, nominal, middle, follows]) => ({ tol, nominal, middle, follows }));
    this.given = [...this.settings];
  }

  /** A parameter's setting with one value replaced. A tolerance such as 5% follows the nominal until it is set. */
  with(parameter, key, value) {
    const setting = { ...this.settings[parameter], [key]: value };
    if (key === "tol") return { ...setting, follows: false };
    const [middle, tol] = bandAt(this.parameters[parameter].band, value);
    return { ...setting, middle, tol: setting.follows ? tol : setting.tol };
  }

  /** Set one value, unless no such part can exist; says whether it did. */
  set(parameter, key, value) {
    const setting = this.with(parameter, key, value);
    const [low, high] = this.parameters[parameter][key].bounds ?? [key === "tol" ? 0 : -Infinity, Infinity];
    const laws = this.surrogate.variables.filter((v) => v.parameter === parameter).map((v) => lawOf(v, setting));
    if (!(value >= low && value <= high) || !laws.every(({ mean, std }) => Number.isFinite(mean + std + value))) return false;
    this.settings[parameter] = setting;
    return true;
  }

  figures() {
    const { surrogate, settings } = this;
    surrogate.adopt(surrogate.variables.map((variable) => lawOf(variable, settings[variable.parameter])));
    const statistics = this.kpcs.map((_, column) => statisticsOf(surrogate, column));
    const costs = this.parameters.map((parameter, p) => costOf(parameter, settings[p]));
    // For each place where runs were made, the parameters that have left it.
    this.departed = surrogate.checked.origins.map((origin) => [
      ...new Set(surrogate.variables.filter((_, v) => !this.covers(origin, v, surrogate.laws[v])).map((v) => v.parameter)),
    ]);
    const checked = surrogate.checked.everywhere || this.departed.some((left) => !left.length);
    return { statistics, costs, checked, ...rejectRates(surrogate, this.kpcs, statistics) };
  }

  /** The rule of Checks.distances in Python; or, for a fit with no check runs, that of Surrogate.covers. */
  covers(origin, v, { mean, std }) {
    const { width, offset, slack, reach } = this.surrogate.checked;
    const { centre, scale } = this.surrogate.variables[v];
    if (reach) return Math.abs(mean - centre) + 2 * std <= 2 * reach * scale;
    const own = Math.max(std, slack[v]);
    const allowed = offset * Math.max(own, origin.std[v] - own) + 1e-12 * Math.abs(mean);
    return std <= origin.std[v] * Math.exp(width) && Math.abs(mean - origin.mean[v]) <= allowed;
  }

  /** The places of runs that this parameter alone could bring the design back to, as of the last figures. */
  reachable(parameter) {
    return range(this.departed.length).filter((k) => this.departed[k].every((left) => left === parameter));
  }

  /** For each of these values of one control, with the rest as they are: is the design checked? */
  checkedAt(parameter, key, values) {
    const { variables, checked } = this.surrogate;
    const own = range(variables.length).filter((v) => variables[v].parameter === parameter);
    const origins = this.reachable(parameter).map((k) => checked.origins[k]);
    return values.map((value) => {
      const laws = own.map((v) => lawOf(variables[v], this.with(parameter, key, value)));
      return checked.everywhere || origins.some((origin) => own.every((v, k) => this.covers(origin, v, laws[k])));
    });
  }

  csv() {
    // A leading apostrophe keeps a spreadsheet from running text as a formula.
    const text = (cell) => `"${(/^\s*[-=+@]|^[\t\r]/.test(cell) ? "'" : "") + cell.replaceAll('"', '""')}"`;
    const number = (value) => (Number.isFinite(value) ? +value.toPrecision(12) : "");
    const rows = this.parameters.map((parameter, p) => {
      const { tol, nominal, middle } = this.settings[p];
      const sizes = parameter.zone ? ["", "", "", "", tol] : [nominal, tol, middle - tol, middle + tol, ""];
      const cost = parameter.prices.length ? costOf(parameter, this.settings[p]) : "";
      return [text(parameter.name), text(parameter.unit), ...[...sizes, cost].map(number)];
    });
    return `\ufeff${["parameter,unit,nominal,half-width,lower deviation,upper deviation,zone,cost", ...rows].join("\r\n")}\r\n`;
  }
}
