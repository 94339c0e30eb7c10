// Reject rates: in closed form for a normal KPC, by line sampling for one that is nearly so,
// and else by importance sampling about the design points.

const REJECTS = {
  // The standard error to reach, relative to the rate: a sixth of the 10% that the page is held to.
  precision: 0.016,
  // A polynomial's design point splits in two only when its gradient turns by 1 on the way there.
  unsplit: 0.7,
  // Lines for a limit that is nearly a plane, and for one that is curved but has one design point.
  leastLines: 16,
  curvedLines: 64,
  mostLines: 512,
  // Points for one limit at least; and operations for all limits, at least and at most (about half a second).
  leastPoints: 1024,
  leastWork: 2e6,
  work: 5e8,
  // Points, at up to `widest` times σ, among which to look for further ways to fail.
  scouts: 512,
  widest: 4,
  // The search for design points ends with this many found, or after this many tries that add none.
  mostCentres: 32,
  idleSearches: 4,
  // The most kinks that may meet at one design point.
  mostPlanes: 24,
  // A failing point is put down to a design point if it is this far out along it.
  explained: 0.9,
  // A design point this much further out than the nearest holds under a hundredth of its rejects.
  irrelevant: 2,
  // Beyond this reliability index the rate is under 0.000002 ppm, and is not sampled.
  remote: 7,
  // The share of points drawn widely about the mean, for any way to fail that the search missed.
  defensive: 1 / 8,
  // Failing points at which to count how many KPCs fail together, at first and at most.
  leastOverlap: 128,
  mostOverlap: 2048,
};

/** One limit of one KPC. `excess` is positive where it is exceeded. An undefined value is a reject. */
class Limit {
  constructor(surrogate, column, bound, sign, takesUndefined) {
    Object.assign(this, { surrogate, column, bound, sign, takesUndefined });
  }

  beyond(value) {
    if (Number.isNaN(value)) return this.takesUndefined ? Infinity : -Infinity;
    return this.sign * (value - this.bound);
  }

  excess(z) {
    return this.beyond(this.surrogate.moveTo(z).value(this.column));
  }

  /** The nearest failing point by Hasofer, Lind, Rackwitz and Fiessler, with a line search; or null. */
  designPoint(z) {
    for (let iteration = 0, excess = this.excess(z); iteration < 40; iteration++) {
      const normal = scaled(this.surrogate.gradient(this.column, z), this.sign);
      const slope = norm(normal);
      if (!(slope > 0) || !Number.isFinite(excess)) return null;
      const step = addTo(scaled(normal, (dot(normal, z) - excess) / slope ** 2), z, -1);
      if (norm(step) < 0.05) return addTo(step, z, 1);
      const penalty = (2 * Math.max(norm(z), norm(addTo(step.slice(), z, 1)))) / slope;
      const merit = (point, miss) => dot(point, point) / 2 + penalty * Math.abs(miss);
      for (let length = Math.min(1, 4 / norm(step)); ; length /= 2) {
        if (length * norm(step) < 0.01) return this.corner(z);
        const next = addTo(z.slice(), step, length);
        const miss = this.excess(next);
        if (merit(next, miss) < merit(z, excess)) {
          [z, excess] = [next, miss];
          break;
        }
      }
      if (norm(z) > 2 * REJECTS.remote && excess < 0) return null;
    }
    return this.corner(z);
  }

  /** That search stalls on a kink, where several things must go wrong at once. Cutting planes do not. */
  corner(start) {
    const [z, planes] = [new Float64Array(start.length), []];
    for (let at = start; planes.length < REJECTS.mostPlanes; at = z) {
      const normal = scaled(this.surrogate.gradient(this.column, at), this.sign);
      const [excess, slope] = [this.excess(at), norm(normal)];
      if (!(slope > 0) || !Number.isFinite(excess) || norm(z) > 3 * REJECTS.remote) return null;
      if (planes.length && excess > -0.02 * slope) return excess < 0.5 * slope ? z : null;
      planes.push({ axis: scaled(normal, 1 / slope), distance: (dot(normal, at) - excess) / slope, push: 0 });
      // The nearest point beyond all planes, by Hildreth's method.
      for (let sweep = 0, moved = 1; sweep < 500 && moved > 1e-4; sweep++) {
        moved = 0;
        for (const plane of planes) {
          const step = Math.max(plane.distance - dot(plane.axis, z), -plane.push);
          addTo(z, plane.axis, step);
          plane.push += step;
          moved += Math.abs(step);
        }
      }
    }
    return null;
  }

  /** A failing point, moved towards the mean until it only just fails. */
  nearer(z) {
    let fraction = 1;
    for (let step = 0.5; step > 0.02; step /= 2) if (this.excess(scaled(z, fraction - step)) > 0) fraction -= step;
    return scaled(z, fraction);
  }

  /** Where gradients do not help, as at a step: pull a failing point in, a variable at a time. */
  drawnIn(start) {
    const z = start.slice();
    for (const factor of [0.9, 0.9, 0.8, 0.8, 0.5, 0.9, 0, 0.95]) {
      z.forEach((before, v) => {
        z[v] = factor * before;
        if (before && !(this.excess(z) > 0)) z[v] = before;
      });
    }
    return z;
  }

  /** A point for each way to fail: the search starts from the mean, then from failures not yet explained. */
  centres(single) {
    const { points, size, columns } = this.surrogate;
    const { polynomial } = columns[this.column];
    const z = new Float64Array(size);
    if (this.excess(z) > 0) return [z];
    const centres = [this.designPoint(z.slice())].filter(Boolean);
    if (single && centres.length) return centres;
    const explains = (centre, point) => dot(point, centre) >= REJECTS.explained * dot(centre, centre);
    const failing = [];
    for (let i = 0; i < REJECTS.scouts; i++) {
      addTo(z.fill(0), points.at(i).rest, 1 + (REJECTS.widest - 1) * Math.sqrt(points.at(i).choice));
      if (!(this.excess(z) > 0)) continue;
      const point = this.nearer(z);
      failing.push({ point, distance: norm(point) });
    }
    let idle = 0;
    for (const { point } of failing.sort((one, other) => one.distance - other.distance)) {
      if (centres.length >= REJECTS.mostCentres || idle >= REJECTS.idleSearches) break;
      if (centres.some((centre) => explains(centre, point))) continue;
      // Past a step, gradients lead away from the cause of the failure. A polynomial has none.
      const descended = this.designPoint(point);
      const found = descended && (polynomial || explains(descended, point)) ? descended : this.drawnIn(point);
      const known = centres.some((centre) => norm(addTo(centre.slice(), found, -1)) < 0.5);
      idle = known ? idle + 1 : 0;
      if (!known) centres.push(found);
    }
    const nearest = Math.min(...centres.map(norm));
    return centres.filter((centre) => norm(centre) < nearest + REJECTS.irrelevant);
  }

  /** {rate, error, draw}: `error` is the standard error, and `draw` gives failing points, evenly weighted. */
  sampled(share, single) {
    const { points, size, columns } = this.surrogate;
    const centres = this.centres(single);
    const indices = centres.map(norm);
    if (centres.length && Math.min(...indices) > REJECTS.remote) return { rate: ndtr(-Math.min(...indices)), error: 0 };
    const axes = centres.map((centre) => orthonormal([centre], 1));
    const defensive = centres.length ? REJECTS.defensive : 1;
    const width = 1 + Math.min(1, 1.5 / Math.sqrt(size));
    const odds = indices.map((index) => Math.sqrt(ndtr(-index)));
    const shares = odds.map((own) => (own * (1 - defensive)) / sum(odds));
    const edges = shares.map((_, k) => sum(shares.slice(0, k + 1)));
    const z = new Float64Array(size);
    const place = (i) => {
      const k = rank(edges, points.at(i).choice);
      return k < centres.length ? addTo(points.along(i, axes[k], z), centres[k], 1) : addTo(z.fill(0), points.at(i).rest, width);
    };
    const likelihoodRatio = () => {
      let mixture = defensive * Math.exp((dot(z, z) * (1 - width ** -2)) / 2 - size * Math.log(width));
      for (let k = 0; k < centres.length; k++) mixture += shares[k] * Math.exp(dot(z, centres[k]) - indices[k] ** 2 / 2);
      return 1 / mixture;
    };
    const running = [0];
    const least = this.surrogate.affordable(this.column, share * REJECTS.leastWork, REJECTS.leastPoints, 8 * REJECTS.leastPoints);
    // Each centre gets its own share of points, or the blocks could agree while all miss the same rejects.
    const first = clip(REJECTS.leastPoints * 2 ** Math.ceil(Math.log2(centres.length || 1)), least, points.most);
    for (let count = first; ; count *= 2) {
      for (let i = running.length - 1; i < count; i++) running.push(running[i] + (this.excess(place(i)) > 0 ? likelihoodRatio() : 0));
      const block = count / BLOCKS;
      const rate = running[count] / count;
      const error = standardError(range(BLOCKS, (k) => (running[(k + 1) * block] - running[k * block]) / block));
      const spent = count >= points.most || 2 * count * (columns[this.column].work + size * centres.length) > share * REJECTS.work;
      // With no failure seen, the rule of three bounds the rate; it is reported as two standard errors.
      if (!rate && (spent || (!centres.length && count >= 4 * REJECTS.leastPoints))) return { rate, error: 1.5 / count };
      // Few blocks can agree by chance, so the first estimate has to be better.
      const wanted = REJECTS.precision * (count > first ? 1 : 0.75);
      if (spent || error < wanted * rate) {
        return { rate, error, draw: (_, fraction) => place(rank(running, fraction * running[count]) - 1) };
      }
    }
  }

  /** The same from where parallel lines cross the limit; null if they do not settle it. */
  alongLines(least) {
    const { points, size } = this.surrogate;
    const z = new Float64Array(size);
    const centre = this.designPoint(z.slice());
    if (!centre) return null;
    const normal = this.surrogate.gradient(this.column, centre);
    const slope = norm(normal);
    const axis = scaled(normal, this.sign / slope);
    const index = dot(centre, axis);
    if (index > REJECTS.remote) return { rate: ndtr(-index), error: 0 };
    const onLine = (i, distance) => points.onLine(i, axis, distance, z);
    const crossing = (i) => {
      let [distance, excess, rise] = [index, this.excess(onLine(i, index)), slope];
      for (let iteration = 0; iteration < 12 && rise > 0; iteration++) {
        const step = clip(-excess / rise, -2, 2);
        if (Math.abs(step) < (iteration ? 0.02 : 0.005) || distance > 2 * REJECTS.remote) return distance + step;
        const next = this.excess(onLine(i, (distance += step)));
        [rise, excess] = [(next - excess) / step, next];
      }
      return NaN;
    };
    const rates = [];
    for (let count = least; count <= REJECTS.mostLines; count *= 2) {
      while (rates.length < count) rates.push(ndtr(-crossing(rates.length)));
      // Quasi-random lines agree better than random ones, which shows once there are enough for blocks.
      const block = count < REJECTS.curvedLines ? 1 : count / BLOCKS;
      const means = range(count / block, (k) => sum(rates.slice(k * block, (k + 1) * block)) / block);
      const [rate, error] = [sum(rates) / count, standardError(means)];
      if (Number.isNaN(rate)) return null;
      if (error < REJECTS.precision * rate) return { rate, error, draw: (i, fraction) => onLine(i, -ndtri(fraction * rate, 1)) };
    }
    return null;
  }

  /** By the cheapest method that suits the KPC's `statistics`, with this `share` of the work for all limits. */
  rejects(statistics, share) {
    const { mean, std, normal, turn } = statistics;
    if (normal || !std) return this.exact(statistics);
    const index = clip(Math.abs(this.beyond(mean)) / std, 1, REJECTS.remote);
    const turned = turn && this.surrogate.marginals.every(({ light }) => light) ? turn(index) : Infinity;
    const single = turned < REJECTS.unsplit;
    const lines = turned < SAMPLING.straight ? REJECTS.leastLines : REJECTS.curvedLines;
    return (single && this.alongLines(lines)) || this.sampled(share, single);
  }

  exact({ mean, std }) {
    const { points, size } = this.surrogate;
    const rate = std ? ndtr(this.beyond(mean) / std) : +(this.beyond(mean) > 0);
    const z = new Float64Array(size);
    let axis;
    const draw = (i, fraction) => {
      axis ??= scaled(this.surrogate.gradient(this.column, z), this.sign / (std || 1));
      return points.onLine(i, axis, -ndtri(fraction * rate, 1), z);
    };
    return { rate, error: 0, draw };
  }
}

/** Each KPC's {rate, error}, or null where it has no limit; and the `joint` ones, of any KPC failing. */
function rejectRates(surrogate, kpcs, statistics) {
  const limits = kpcs.flatMap(({ lsl, usl }, column) => [
    ...(lsl === null ? [] : [new Limit(surrogate, column, lsl, -1, true)]),
    ...(usl === null ? [] : [new Limit(surrogate, column, usl, 1, lsl === null)]),
  ]);
  const found = limits.map((limit) => limit.rejects(statistics[limit.column], 1 / limits.length));
  const together = (parts) => {
    // A limit at which nothing was found adds no doubt to one at which rare rejects were.
    const seen = parts.some(({ rate }) => rate) ? parts.filter(({ rate }) => rate) : parts;
    return { rate: Math.min(sum(seen.map(({ rate }) => rate)), 1), error: Math.hypot(...seen.map(({ error }) => error)) };
  };
  const each = kpcs.map((_, column) => found.filter((__, k) => limits[k].column === column));
  const rates = each.map((parts) => (parts.length ? together(parts) : null));
  if (!limits.length) return { rates, joint: null };
  const joint = together(found);
  if (rates.filter((own) => own?.rate).length > 1) {
    // A share between 0 and 1 whose mean is m has a variance of at most m (1 − m).
    const first = meanShare(surrogate, limits, found, REJECTS.leastOverlap);
    const needed = Math.min((1 - first) / first / REJECTS.precision ** 2, REJECTS.mostOverlap);
    const share = needed > REJECTS.leastOverlap ? meanShare(surrogate, limits, found, needed) : first;
    const union = share * sum(found.map(({ rate }) => rate));
    joint.rate = clip(union, Math.max(...rates.map((own) => own?.rate ?? 0)), 1);
  }
  return { rates, joint };
}

/** The mean of 1 / (limits exceeded) over the rejects of all limits, so that an assembly counts once. */
function meanShare(surrogate, limits, found, points) {
  const whole = sum(found.map(({ rate }) => rate));
  const columns = [...new Set(limits.filter((_, k) => found[k].rate).map(({ column }) => column))];
  const values = [];
  return sum(found.map(({ rate, draw }, k) => {
    const count = draw ? Math.ceil((points * rate) / whole - 0.01) : 0;
    const shares = range(count, (i) => {
      surrogate.moveTo(draw(i, (i + 0.5) / count));
      for (const column of columns) values[column] = surrogate.value(column);
      // It fails at its own limit, though one drawn on a line may fall just short.
      return 1 / (1 + limits.filter((limit, j) => j !== k && limit.beyond(values[limit.column] ?? limit.bound) > 0).length);
    });
    return (rate / whole) * (count ? sum(shares) / count : 1);
  }));
}
