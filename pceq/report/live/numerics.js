// Vectors, the normal distribution, and the fixed quasi-random points that every estimate shares.

const range = (count, item = (i) => i) => Array.from({ length: count }, (_, i) => item(i));
const sum = (values) => values.reduce((total, value) => total + value, 0);
const clip = (value, low, high) => Math.min(Math.max(value, low), high);
const scaled = (vector, factor) => addTo(new Float64Array(vector.length), vector, factor);
const norm = (vector) => Math.sqrt(dot(vector, vector));
const density = (z) => Math.exp((-z * z) / 2) / Math.sqrt(2 * Math.PI);

// These two are given only Float64Arrays, which keeps them fast.
function dot(a, b) {
  let total = 0;
  for (let i = 0; i < a.length; i++) total += a[i] * b[i];
  return total;
}

function addTo(vector, direction, times) {
  for (let i = 0; i < vector.length; i++) vector[i] += times * direction[i];
  return vector;
}

/** Φ(z): by its series near the middle, and by Laplace's continued fraction in the tails. */
function ndtr(z) {
  if (z > 3) return 1 - ndtr(-z);
  if (z < -3) {
    let fraction = -z;
    for (let k = 40; k > 0; k--) fraction = -z + k / fraction;
    return density(z) / fraction;
  }
  let total = 0;
  for (let k = 3, term = z; Math.abs(term) > 1e-16; k += 2) {
    total += term;
    term *= (z * z) / k;
  }
  return 0.5 + density(z) * total;
}

/** Φ⁻¹(p) to 4.5e-4 (Abramowitz and Stegun, 26.2.23), then by `steps` of Halley's method. */
function ndtri(p, steps = 2) {
  if (p > 0.5) return -ndtri(1 - p, steps);
  const t = Math.sqrt(-2 * Math.log(Math.max(p, 1e-300)));
  let z = (2.515517 + t * (0.802853 + t * 0.010328)) / (1 + t * (1.432788 + t * (0.189269 + t * 0.001308))) - t;
  for (; steps > 0; steps--) {
    const miss = (ndtr(z) - p) / density(z);
    z -= miss / (1 + (z * miss) / 2);
  }
  return z;
}

/** How many of these rising values are below `value`. */
function rank(values, value) {
  let [low, high] = [0, values.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (values[middle] < value) low = middle + 1;
    else high = middle;
  }
  return low;
}

function interpolate(xs, ys, x) {
  const k = clip(rank(xs, x), 1, xs.length - 1);
  return ys[k - 1] + (ys[k] - ys[k - 1]) * clip((x - xs[k - 1]) / (xs[k] - xs[k - 1]) || 0, 0, 1);
}

/** Estimates are made on this many equal blocks of points, and their scatter gives the standard error. */
const BLOCKS = 8;

function standardError(estimates) {
  const mean = sum(estimates) / estimates.length;
  return Math.sqrt(sum(estimates.map((x) => (x - mean) ** 2)) / (estimates.length - 1) / estimates.length);
}

/** Scrambled Sobol points as normal scores. The evenest coordinates, `lead`, are for chosen directions. */
class Points {
  constructor({ first, directions, leading, bits }) {
    Object.assign(this, { directions, leading, unit: 2 ** -bits, state: [...first], rows: [] });
    this.most = 2 ** directions.length;
  }

  at(index) {
    for (let next = this.rows.length; next <= index; next++) {
      const flips = this.directions[31 - Math.clz32(next & -next)];
      const row = new Float64Array(this.state.length);
      for (let k = 0; k < row.length; k++) {
        if (next) this.state[k] ^= flips[k];
        row[k] = ndtri((this.state[k] + 0.5) * this.unit, 0);
      }
      const choice = this.state[1] * this.unit;
      this.rows.push({ lead: row.subarray(0, this.leading), rest: row.subarray(this.leading), choice });
    }
    return this.rows[index];
  }

  /** Write a point into `z`, moved along a unit `axis` to this distance. */
  onLine(index, axis, distance, z) {
    z.set(this.at(index).rest);
    return addTo(z, axis, distance - dot(z, axis));
  }

  /** Write a point into `z`, with its leading coordinates along these orthonormal directions. */
  along(index, directions, z) {
    const { lead, rest } = this.at(index);
    z.set(rest);
    for (let k = 0; k < directions.length; k++) addTo(z, directions[k], lead[k] - dot(rest, directions[k]));
    return z;
  }
}

function orthonormal(vectors, most) {
  const basis = [];
  for (const vector of vectors) {
    const rest = basis.reduce((left, unit) => addTo(left, unit, -dot(left, unit)), vector.slice());
    if (basis.length < most && norm(rest) > 1e-6 * norm(vector)) basis.push(scaled(rest, 1 / norm(rest)));
  }
  return basis;
}
