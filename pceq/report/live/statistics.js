// A KPC's mean, σ, contributors and histogram: exact where it is a polynomial, and else by sampling.

const SAMPLING = {
  // The standard error of a mean and a σ to reach, as a fraction of σ: twice it is within the 0.5% promised.
  precision: 0.002,
  leastPoints: 4096,
  // Operations for the moments of all KPCs, at least and at most; then for one's contributors and histogram.
  leastWork: 1e7,
  work: 5e8,
  contributorWork: 5e6,
  histogramWork: 2e6,
  bins: 48,
  lines: 16,
  // A polynomial whose gradient turns by less than this is nearly a plane.
  straight: 0.3,
};
const QUANTILES = range(4096, (k) => ndtri((k + 0.5) / 4096, 0));

const factorial = (k) => (k > 1 ? k * factorial(k - 1) : 1);

function statisticsOf(surrogate, column) {
  const { reads, polynomial } = surrogate.columns[column];
  const output = surrogate.expansion.outputs[reads[0]];
  if (!polynomial || (surrogate.pearson.length && !output.linear)) return sampledStatistics(surrogate, column);
  const coefficients = surrogate.expansion.rebased(reads[0], surrogate.changes);
  const parts = new Float64Array(surrogate.contributors.length);
  const owner = (variable) => surrogate.variables[variable].owner;
  const byDegree = [];
  let variance = 0;
  if (output.linear) {
    const effects = new Float64Array(surrogate.size);
    for (const v of output.variables) effects[v] = coefficients[surrogate.expansion.linearTerms[v]];
    times(surrogate.pearson, effects).forEach((covariance, v) => (parts[owner(v)] += covariance * effects[v]));
    variance = sum(parts) > 1e-14 * dot(effects, effects) ? sum(parts) : 0;
  } else {
    surrogate.expansion.terms.forEach((term, t) => {
      if (!t || !coefficients[t]) return;
      let degree = 0;
      for (const factor of term) {
        parts[owner(factor[0])] += coefficients[t] ** 2;
        degree += factor[1];
      }
      variance += coefficients[t] ** 2;
      byDegree[degree] = (byDegree[degree] ?? 0) + coefficients[t] ** 2;
    });
  }
  // Its curved terms turn its gradient, so many σ out: the slope of z^k / √k! is k z^(k−1) / √k!.
  const curved = (index) => byDegree.map((part, k) => (k > 1 ? (part * (k * index ** (k - 1)) ** 2) / factorial(k) : 0));
  const turn = (index) => Math.sqrt(sum(curved(index)) / variance);
  return {
    mean: coefficients[0],
    std: Math.sqrt(variance),
    error: 0,
    normal: output.linear && output.variables.every((v) => surrogate.marginals[v] === NORMAL),
    turn,
    shares: () => scaled(parts, 1 / (variance || 1)),
    sample: () =>
      surrogate.normal && turn(3) < SAMPLING.straight
        ? sampleAlongLines(surrogate, column)
        : sampler(surrogate, column)(surrogate.affordable(column, SAMPLING.histogramWork, 1024, 8192)),
  };
}

/** Gives the first `count` values. The evenest coordinates go along the gradients of what the KPC reads. */
function sampler(surrogate, column) {
  const { points, size } = surrogate;
  const z = new Float64Array(size);
  const gradients = surrogate.columns[column].reads.map((quantity) => surrogate.moveTo(z).gradientOf([quantity], [1], z));
  // With few variables, every direction is covered evenly as it is.
  const directions = size > points.leading ? orthonormal(gradients, points.leading) : [];
  const values = [];
  return (count) => {
    while (values.length < count) values.push(surrogate.moveTo(points.along(values.length, directions, z)).value(column));
    return values;
  };
}

function sampleMoments(values) {
  let [first, second] = [0, 0]; // about the first value, so that a constant has no σ at all
  for (let i = 0; i < values.length; i++) {
    first += (values[i] - values[0]) / values.length;
    second += (values[i] - values[0]) ** 2 / values.length;
  }
  return [values[0] + first, Math.sqrt(Math.max(second - first ** 2, 0))];
}

function sampledStatistics(surrogate, column) {
  const draw = sampler(surrogate, column);
  const most = surrogate.affordable(column, SAMPLING.work / surrogate.columns.length, SAMPLING.leastPoints, Infinity);
  const least = surrogate.affordable(column, SAMPLING.leastWork / surrogate.columns.length, SAMPLING.leastPoints, 4 * SAMPLING.leastPoints);
  for (let count = least; ; count *= 2) {
    const values = draw(count);
    const [mean, std] = sampleMoments(values);
    const blocks = range(BLOCKS, (k) => sampleMoments(values.slice((k * count) / BLOCKS, ((k + 1) * count) / BLOCKS)));
    const error = Math.max(...[0, 1].map((k) => standardError(blocks.map((block) => block[k])))) / (std || 1);
    if (!(error > SAMPLING.precision) || count >= most) {
      return { mean, std, error, normal: false, sample: () => values, shares: () => swappedShares(surrogate, column, mean, std) };
    }
  }
}

/** Total shares of the variance, by swapping one contributor for a second value (Jansen, 1999). */
function swappedShares(surrogate, column, mean, std) {
  const { points, contributors, variables, point, expansion, parts } = surrogate;
  const { reads, formula, values } = surrogate.columns[column];
  // A swap changes only the terms that involve the contributor.
  const swaps = (surrogate.swaps[column] ??= contributors.map((_, owner) => {
    const members = range(variables.length).filter((v) => variables[v].owner === owner);
    return { members, terms: reads.map((quantity) => expansion.termsWith(quantity, members)) };
  }));
  // In evaluations of the KPC, the work of all swaps at one point.
  const whole = reads.some((quantity) => parts[quantity]) ? contributors.length : 8;
  const count = surrogate.affordable(column, SAMPLING.contributorWork / whole, 256, 4096);
  const [shares, own, swapped] = [contributors.length, point.length, reads.length].map((n) => new Float64Array(n));
  const move = (v, x) => expansion.moveVariable(v, (point[v] = x));
  for (let i = 0; i < count; i++) {
    const { lead, rest } = points.at(i);
    const here = surrogate.moveTo(rest).value(column);
    own.set(point);
    for (let owner = 0; owner < swaps.length; owner++) {
      const { members, terms } = swaps[owner];
      if (!members.length) continue;
      for (let k = 0; k < reads.length; k++) swapped[k] = values[k] - expansion.value(reads[k], terms[k]);
      // The spare coordinates give the second values; beyond those, points in a scattered order do.
      for (let k = 0; k < members.length; k++) {
        const score = k < lead.length ? lead[k] : points.at(((i + k) * 1103) % 4093).rest[members[k]];
        move(members[k], surrogate.standardised(members[k], score));
      }
      for (let k = 0; k < reads.length; k++) {
        swapped[k] = parts[reads[k]] ? parts[reads[k]](point) : swapped[k] + expansion.value(reads[k], terms[k]);
      }
      const change = (formula ? formula(swapped) : swapped[0]) - here;
      shares[owner] += change * (surrogate.pearson.length ? mean - here : change / 2);
      for (const v of members) move(v, own[v]);
    }
  }
  return scaled(shares, 1 / (count * std ** 2 || 1));
}

/** A sample of a KPC that is nearly a plane in normal variables, interpolated along a few parallel lines. */
function sampleAlongLines(surrogate, column) {
  const z = new Float64Array(surrogate.size);
  const [axis] = orthonormal([surrogate.gradient(column, z)], 1);
  const [nodes, values] = [range(9, (k) => k - 4), []];
  for (let line = 0; line < SAMPLING.lines; line++) {
    const heights = nodes.map((distance) => surrogate.moveTo(surrogate.points.onLine(line, axis, distance, z)).value(column));
    for (let k = line; k < QUANTILES.length; k += SAMPLING.lines) values.push(interpolate(nodes, heights, QUANTILES[k]));
  }
  return values;
}

/** The density in equal bins from `low` to `high`. */
function histogram(statistics, low, high) {
  const { mean, std } = statistics;
  const width = (high - low) / SAMPLING.bins;
  if (statistics.normal && std) {
    return range(SAMPLING.bins, (k) => between((low + k * width - mean) / std, (low + (k + 1) * width - mean) / std) / width);
  }
  const [heights, values] = [range(SAMPLING.bins, () => 0), std ? statistics.sample() : [mean]];
  for (const value of values) {
    if (value >= low && value < high) heights[Math.min(Math.floor((value - low) / width), SAMPLING.bins - 1)] += 1 / values.length / width;
  }
  return heights;
}
