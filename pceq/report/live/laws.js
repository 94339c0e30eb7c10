// From tolerances and nominals to each variable's distribution, and to the cost. See pceq.Parameter.

const SCORE_STEP = 0.05;
const SCORE_END = 12;
const SCORES = range((2 * SCORE_END) / SCORE_STEP + 1, (i) => i * SCORE_STEP - SCORE_END);
const SCORE_WEIGHTS = SCORES.map((z) => density(z) * SCORE_STEP);

function moments(values, weights = SCORE_WEIGHTS) {
  const mean = sum(values.map((value, k) => weights[k] * value));
  return [mean, Math.sqrt(sum(values.map((value, k) => weights[k] * (value - mean) ** 2)))];
}

/** A standardised distribution: its `values` at SCORES, or, with `weights`, the only values that occur. */
class Marginal {
  constructor({ values, weights }) {
    const [mean, std] = moments(values, weights);
    this.values = Float64Array.from(values, (value) => (value - mean) / std);
    this.weights = weights ?? SCORE_WEIGHTS;
    let below = 0;
    this.steps = weights?.slice(0, -1).map((weight) => ndtri((below += weight))) ?? null;
    this.recurrences = [];
    // With tails no heavier than a normal's, a sum has one way to fail, not one for each of its parts.
    this.light = !weights && Math.max(-this.fromNormal(-5), this.fromNormal(5)) < 5.01;
  }

  fromNormal(z) {
    if (this.steps) return this.values[rank(this.steps, z)];
    const place = clip((z + SCORE_END) / SCORE_STEP, 0, SCORES.length - 1.000001);
    const k = Math.floor(place);
    return this.values[k] + (place - k) * (this.values[k + 1] - this.values[k]);
  }

  /** Only a search direction, so wide enough to bridge the steps of discrete values. */
  slope(z) {
    const reach = this.steps ? 1 : SCORE_STEP;
    return (this.fromNormal(z + reach) - this.fromNormal(z - reach)) / (2 * reach);
  }

  /** a and b of its orthonormal polynomials, b[k+1] φ[k+1] = (u − a[k]) φ[k] − b[k] φ[k−1], by Lanczos. */
  recurrence(degree) {
    if (this.recurrences[degree]) return this.recurrences[degree];
    const [a, b] = range(2, () => new Float64Array(degree + 2));
    const basis = [Float64Array.from(this.weights, Math.sqrt)];
    for (let k = 0; k <= Math.min(degree, this.values.length - 1); k++) {
      const next = basis[k].map((value, i) => value * this.values[i]);
      a[k] = dot(next, basis[k]);
      if (k + 1 === this.values.length) break;
      for (const known of [...basis, ...basis]) addTo(next, known, -dot(next, known));
      b[k + 1] = norm(next);
      basis.push(scaled(next, 1 / b[k + 1]));
    }
    return (this.recurrences[degree] = { a, b });
  }
}

const NORMAL = new Marginal({ values: SCORES });
NORMAL.recurrence = (degree) =>
  (NORMAL.recurrences[degree] ??= {
    a: new Float64Array(degree + 2),
    b: Float64Array.from(range(degree + 2, Math.sqrt)),
  });

/** The mass of the standard normal between two scores, without cancellation in the upper tail. */
const between = (low, high) => (low > 0 ? ndtr(-low) - ndtr(-high) : ndtr(high) - ndtr(low));

/** The values at SCORES of distributions whose shape follows the tolerance. `variation` is σ / mean. */
const FAMILIES = {
  truncated(low, high) {
    const mass = between(low, high);
    return SCORES.map((z) => {
      const below = ndtr(low) + ndtr(z) * mass;
      return below < 0.5 ? ndtri(below) : -ndtri(ndtr(-high) + ndtr(-z) * mass);
    });
  },
  lognormal: (variation) => SCORES.map((z) => Math.exp(z * Math.sqrt(Math.log1p(variation ** 2)))),
  weibull(variation) {
    const exponential = SCORES.map((z) => (z < 0 ? -Math.log1p(-ndtr(z)) : -Math.log(ndtr(-z))));
    let [low, high, values] = [1e-7, 10, null];
    while (high / low > 1 + 1e-6) {
      const power = Math.sqrt(low * high);
      const [mean, std] = moments((values = exponential.map((x) => x ** power)));
      [low, high] = std / mean < variation ? [power, high] : [low, power];
    }
    return values;
  },
  gamma(variation) {
    // The density of y = log(x / mean) is summed from each end, and read backwards.
    const [from, to, count] = [-13 * variation - 40 * variation ** 2, Math.log1p(13 * variation + 80 * variation ** 2), 20000];
    const edges = range(count + 1, (i) => from + ((to - from) * i) / count);
    const masses = range(count, (i) => (edges[i] + edges[i + 1]) / 2).map((y) => Math.exp((y - Math.expm1(y)) / variation ** 2));
    const whole = sum(masses);
    const running = (parts, total = 0) => [0, ...parts.map((part) => (total += part / whole))];
    const [below, above, backwards] = [running(masses), running([...masses].reverse()), [...edges].reverse()];
    return SCORES.map((z) => Math.exp(z < 0 ? interpolate(below, edges, ndtr(z)) : interpolate(above, backwards, ndtr(-z))));
  },
};

/** [middle, half-width] of a band at a nominal. `sizes` are the steps of an ISO 286 class. */
function bandAt(band, nominal) {
  if (band.fraction !== undefined) return [0, band.fraction * Math.abs(nominal)];
  if (!band.sizes) return band.fixed;
  return band.sizes.find(([over, upTo]) => nominal > over && nominal <= upTo)?.slice(2) ?? [NaN, NaN];
}

/** A variable's mean and σ at a `setting` of its parameter; with `shape`, the arguments of its family. */
function lawOf(variable, { tol, nominal, middle } = { tol: 0, nominal: 0, middle: 0 }) {
  const [constant, perTol, perNominal, perMiddle] = variable.mean;
  const mean = constant + perTol * tol + perNominal * nominal + perMiddle * middle;
  const std = variable.std[0] + variable.std[1] * tol;
  if (!variable.family) return { mean, std };
  if (variable.family !== "truncated") {
    const possible = mean > 0 && std <= 5 * mean;
    return { mean: possible ? mean : NaN, std, shape: [Math.max(std / mean, 1e-5)] };
  }
  // Here the mean and σ above are those of the process, before its parts are screened.
  const [low, high] = [-tol, tol].map((end) => (nominal + middle + end - mean) / std);
  const mass = low > 4 || high < -4 ? NaN : between(low, high);
  const offset = (density(low) - density(high)) / mass;
  const variance = 1 + (low * density(low) - high * density(high)) / mass - offset ** 2;
  return { mean: mean + std * offset, std: std * Math.sqrt(variance), shape: [low, high] };
}

const CURVES = {
  Exponential: (tol, a, b, fixed) => fixed + a * Math.exp(-b * tol),
  ReciprocalPower: (tol, a, k, fixed) => fixed + a / tol ** k,
  ExponentialReciprocal: (tol, a, b, k, fixed) => fixed + (a * Math.exp(-b * tol)) / tol ** k,
  Linear: (tol, a, fixed) => fixed - a * tol,
  Log: (tol, a, fixed) => fixed - a * Math.log(tol),
  Table: (tol, tols, prices) => (holds(tols[0], tols.at(-1), tol) ? interpolate(tols, prices, tol) : Infinity),
};
const holds = (low, high, tol) => tol >= low * (1 - 1e-9) && tol <= high * (1 + 1e-9);

/** The price by the cheapest process that holds the tolerance; infinite if none does. */
function costOf({ prices }, { tol, nominal }) {
  const offers = prices.map(({ curve, coefficients, range: ends, band }) => {
    const [low, high] = band ? range(2, () => bandAt(band, nominal)[1]) : (ends ?? [0, Infinity]);
    return holds(low, high, tol) ? CURVES[curve](tol, ...coefficients) : Infinity;
  });
  return offers.length ? Math.min(...offers) : 0;
}
