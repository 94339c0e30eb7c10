// The polynomial expansion: its values, its gradients, and its exact moments under other distributions.

/** A term is a list of [variable, degree]. `recurrences` holds each variable's a and b, up to its top degree. */
class Expansion {
  constructor({ terms, recurrences, coefficients }) {
    this.recurrences = recurrences.map(([a, b]) => ({ a: Float64Array.from(a), b: Float64Array.from(b), top: a.length }));
    let count = 0;
    // The factors of variable v, from degree 0 up, and their recurrences, have the slots from starts[v] on.
    this.starts = Int32Array.from([0, ...this.recurrences.map(({ top }) => (count += top + 1))]);
    this.a = Float64Array.from(recurrences.flatMap(([a]) => [...a, 0]));
    this.b = Float64Array.from(recurrences.flatMap(([, b]) => b));
    this.inverse = this.b.map((b) => 1 / b);
    this.factors = new Float64Array(count).fill(1);
    this.slopes = new Float64Array(count);
    this.close(terms);
    this.outputs = coefficients.map((own) => this.output(own));
  }

  /** Add every term below those given, and list for each variable the terms that it steps down through. */
  close(given) {
    const terms = (this.terms = [...given]);
    const places = new Map(terms.map((term, place) => [String(term), place]));
    const placeOf = (term) => {
      if (!places.has(String(term))) places.set(String(term), terms.push(term) - 1);
      return places.get(String(term));
    };
    this.ladders = this.recurrences.map(() => []);
    for (const term of terms) {
      for (const [variable, degree] of term) {
        const at = (lower) => term.map(([v, k]) => [v, v === variable ? lower : k]).filter(([, k]) => k);
        this.ladders[variable].push(range(degree + 1, (lower) => placeOf(at(lower))));
      }
    }
    for (const ladders of this.ladders) ladders.sort((one, other) => one.length - other.length);
    this.linearTerms = this.recurrences.map((_, variable) => places.get(String([[variable, 1]])));
  }

  /** One output's terms as flat arrays. Each is weight × factor × factor × any `more` factors. */
  output(coefficients) {
    const used = range(coefficients.length).filter((t) => t && coefficients[t]);
    const slots = used.map((t) => this.terms[t].map(([variable, degree]) => this.starts[variable] + degree));
    return {
      coefficients,
      constant: coefficients[0],
      every: Int32Array.from(used.keys()),
      slots,
      weights: Float64Array.from(used, (t) => coefficients[t]),
      first: Int32Array.from(slots, (own) => own[0]),
      second: Int32Array.from(slots, (own) => own[1] ?? 0),
      more: slots.map((own) => (own.length > 2 ? own.slice(2) : null)),
      variables: [...new Set(used.flatMap((t) => this.terms[t].map(([variable]) => variable)))],
      linear: used.every((t) => this.terms[t].length === 1 && this.terms[t][0][1] === 1),
    };
  }

  /** Go to a standardised point, at which `value` and `addGradient` then answer. */
  moveTo(point) {
    const { factors, starts, a, inverse } = this;
    for (let v = 0; v < point.length; v++) {
      const slot = starts[v];
      // Most variables of a large model act only linearly.
      if (starts[v + 1] === slot + 2) factors[slot + 1] = (point[v] - a[slot]) * inverse[slot + 1];
      else this.moveVariable(v, point[v]);
    }
  }

  moveVariable(v, x) {
    const { factors, starts, a, b, inverse } = this;
    for (let slot = starts[v], end = starts[v + 1] - 1, before = 0, last = 1; slot < end; slot++) {
      const next = ((x - a[slot]) * last - b[slot] * before) * inverse[slot + 1];
      before = last;
      factors[slot + 1] = last = next;
    }
  }

  /** An output's terms that involve any of these variables. */
  termsWith(output, variables) {
    const inside = (slot) => variables.some((v) => slot > this.starts[v] && slot < this.starts[v + 1]);
    return Int32Array.from(this.outputs[output].every.filter((t) => this.outputs[output].slots[t].some(inside)));
  }

  /** The constant, and these of its other terms. */
  value(output, terms = this.outputs[output].every) {
    const { constant, weights, first, second, more } = this.outputs[output];
    const factors = this.factors;
    let total = 0;
    for (let k = 0; k < terms.length; k++) {
      const t = terms[k];
      let product = weights[t] * factors[first[t]] * factors[second[t]];
      if (more[t] !== null) for (const slot of more[t]) product *= factors[slot];
      total += product;
    }
    return constant + total;
  }

  addGradient(output, point, times, gradient) {
    const { factors, starts } = this;
    const { slots, weights, variables } = this.outputs[output];
    const byFactor = this.slopes.fill(0);
    slots.forEach((own, t) => {
      for (let k = 0; k < own.length; k++) {
        let product = weights[t];
        for (let j = 0; j < own.length; j++) if (j !== k) product *= factors[own[j]];
        byFactor[own[k]] += product;
      }
    });
    for (const v of variables) {
      const { a, b, top } = this.recurrences[v];
      for (let k = 0, before = 0, last = 0; k < top; k++) {
        const next = (factors[starts[v] + k] + (point[v] - a[k]) * last - b[k] * before) / b[k + 1];
        before = last;
        last = next;
        gradient[v] += times * next * byFactor[starts[v] + k + 1];
      }
    }
  }

  /** Row k: a variable's polynomial of degree k at offset + ratio · u, in the orthonormal polynomials of u. */
  change(variable, offset, ratio, marginal) {
    const { a, b, top } = this.recurrences[variable];
    const own = marginal.recurrence(top);
    const rows = [[1]];
    for (let k = 0; k < top; k++) {
      const at = (j, row = rows[k]) => row?.[j] ?? 0;
      const timesU = (j) => own.b[j] * at(j - 1) + own.a[j] * at(j) + own.b[j + 1] * at(j + 1);
      rows.push(range(k + 2, (j) => (ratio * timesU(j) + (offset - a[k]) * at(j) - b[k] * at(j, rows[k - 1] ?? [])) / b[k + 1]));
    }
    return rows;
  }

  /** An output's coefficients after each variable's `change`: the first is its mean, the rest its variance. */
  rebased(output, changes) {
    const found = new Float64Array(this.terms.length);
    found.set(this.outputs[output].coefficients);
    for (const variable of this.outputs[output].variables) {
      for (const ladder of this.ladders[variable]) {
        const top = ladder.length - 1;
        const row = changes[variable][top];
        for (let j = 0; j < top; j++) found[ladder[j]] += row[j] * found[ladder[top]];
        found[ladder[top]] *= row[top];
      }
    }
    return found;
  }
}
