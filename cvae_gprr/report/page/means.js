// The parts of cvae_gprr/model at one case, in standard units. A matrix is an array of rows.

const dot = (a, b) => {
  let total = 0;
  for (let i = 0; i < a.length; i++) total += a[i] * b[i];
  return total;
};
const squaredDistance = (a, b) => {
  let total = 0;
  for (let i = 0; i < a.length; i++) total += (a[i] - b[i]) ** 2;
  return total;
};
const clip = (x, low, high) => Math.min(Math.max(x, low), high);
const range = (count) => Array.from({ length: count }, (_, i) => i);
const vector = (items, f) => Float64Array.from(items, f);
const times = (a, b) => vector(a, (x, i) => x * b[i]);
const apply = (matrix, x) => vector(matrix, (row) => dot(row, x));
const silu = (x) => x / (1 + Math.exp(-x));
const softplus = (x) => (x > 20 ? x : Math.log1p(Math.exp(x)));

/** The Cholesky factor of the Gram matrix of `inputs` plus `nugget`, as rows of growing length. */
function cholesky(inputs, kernel, nugget) {
  const root = [];
  for (const a of inputs) {
    const row = forward(root, (j) => kernel(a, inputs[j]));
    root.push(Float64Array.of(...row, Math.sqrt(Math.max(kernel(a, a) + nugget - dot(row, row), 1e-14))));
  }
  return root;
}

function forward(root, right) {
  const x = new Float64Array(root.length);
  root.forEach((row, i) => (x[i] = (right(i) - dot(row, x)) / row[i]));
  return x;
}

/** A GP's posterior variance as a function of the input. */
function posteriorVariance(inputs, kernel, nugget) {
  const root = cholesky(inputs, kernel, nugget);
  return (x) => {
    const explained = forward(root, (j) => kernel(x, inputs[j]));
    return kernel(x, x) - dot(explained, explained);
  };
}

function warped({ low, span, bends }, x) {
  return vector(x, (value, i) => {
    const bend = Math.abs(bends[i]) < 5e-7 ? bends[i] + 1e-6 : bends[i];
    const unit = (value - low[i]) / span[i], inside = clip(unit, 0, 1), growth = Math.expm1(bend);
    return (Math.log1p(growth * inside) + (growth * (unit - inside)) / (1 + growth * inside)) / bend - 0.5;
  });
}

/** The kernel between two warped inputs. The squared exponential has no smoothness. */
function kernelOf({ rates, amplitudes, trend, smoothness }) {
  const squared = rates.map((row) => times(row, row));
  return (a, b) => {
    let total = 1;
    for (let i = 0; i < a.length; i++) total += trend * squared[0][i] * a[i] * b[i];
    for (let t = 0; t < squared.length; t++) {
      let squares = 0;
      for (let i = 0; i < a.length; i++) squares += squared[t][i] * (a[i] - b[i]) ** 2;
      const r = Math.sqrt(2 * smoothness * squares);
      total += amplitudes[t] * (smoothness
        ? (1 + r + (smoothness > 2 ? (r * r) / 3 : 0)) * Math.exp(-r)
        : Math.exp(-0.5 * squares));
    }
    return total;
  };
}

function regression({ kernel, centres, weights }) {
  const between = kernelOf(kernel), places = centres.map((centre) => warped(kernel, centre));
  return (x) => {
    const a = warped(kernel, x), total = new Float64Array(weights[0].length);
    for (let c = 0; c < places.length; c++) {
      const k = between(a, places[c]), row = weights[c];
      for (let j = 0; j < total.length; j++) total[j] += k * row[j];
    }
    return total;
  };
}

function reluNetwork(part) {
  const layers = [];
  for (let i = 0; `network.layers.${i}.bias` in part; i++) {
    layers.push([part[`network.layers.${i}.weight`], part[`network.layers.${i}.bias`]]);
  }
  return (x) => layers.reduce((hidden, [weight, bias], i) => {
    const next = new Float64Array(bias.length), least = i < layers.length - 1 ? 0 : -Infinity;
    for (let j = 0; j < next.length; j++) next[j] = Math.max(dot(weight[j], hidden) + bias[j], least);
    return next;
  }, vector(x));
}

/** Each gives the latents' mean and deviation as functions of the case. */
const RECOGNITIONS = {
  modal_regressions({ regressions, firsts, rank }) {
    const parts = regressions.map(regression);
    return {
      mean(x) {
        const total = new Float64Array(rank);
        parts.forEach((part, i) => part(x).forEach((value, j) => (total[firsts[i] + j] += value)));
        return total;
      },
    };
  },
  gaussian_processes({ centres, weights, lengthscales, outputscales, noise_ratios }) {
    const kernels = lengthscales.map((scales) => (a, b) => {
      let squares = 0;
      for (let i = 0; i < a.length; i++) squares += ((a[i] - b[i]) / scales[i]) ** 2;
      return Math.exp(-0.5 * squares);
    });
    let variances;
    return {
      mean: (x) => vector(kernels, (kernel, k) => dot(weights[k], vector(centres, (c) => kernel(x, c)))),
      std(x) {
        variances ??= kernels.map((kernel, k) => posteriorVariance(centres, kernel, noise_ratios[k]));
        return vector(variances, (variance, k) => Math.sqrt(Math.max(variance(x), 1e-16) * outputscales[k]));
      },
    };
  },
  normal_prior: ({ rank }) => ({
    mean: () => new Float64Array(rank),
    std: () => new Float64Array(rank).fill(1),
  }),
  conditional_prior(part, { floor }) {
    const network = reluNetwork(part);
    return {
      mean: (x) => network(x).slice(0, part.rank),
      std: (x) => network(x).slice(part.rank).map((raw) => Math.sqrt(softplus(raw) + floor)),
    };
  },
};

/** Each gives, for fixed points, the mean and any noise variance from the latents and the case. */
const LIKELIHOODS = {
  pod_basis: ({ table }) => (latents) => {
    const weights = Float64Array.of(1, 0, ...latents);
    return { mean: apply(table, weights), noise: vector(table, (row) => Math.max(row[1], 0)) };
  },
  pointwise(part, points, { floor }) {
    const network = reluNetwork(part);
    return (latents, x) => {
      const outputs = points.map((point) => network([...latents, ...x, ...point]));
      return { mean: vector(outputs, (o) => o[0]), noise: vector(outputs, (o) => softplus(o[1]) + floor) };
    };
  },
  discrete(part, points, { floor }) {
    const network = reluNetwork(part);
    return (latents, x) => {
      const outputs = network([...latents, ...x]);
      const noise = outputs.slice(points.length).map((raw) => softplus(raw) + floor);
      return { mean: outputs.slice(0, points.length), noise };
    };
  },
  modulated(part, points, { latent_gain }) {
    const width = part.point_output.length;
    const embedding = points.map((point) => {
      const x = [...point, 1];
      const steps = apply(part.ridges, x).map(Math.tanh);
      const layers = apply(part.walls, x).map((depth) => Math.exp(clip(depth, -30, 0)));
      const hidden = apply(part.point_hidden, Float64Array.of(...steps, ...layers, ...x)).map(silu);
      return apply(part.point_output, Float64Array.of(...hidden, ...x));
    });
    const shared = part.biases.map((_, i) => vector(part[`shared.${i}`].flatMap((row) => [...row])));
    return (latents, x) => {
      let hidden = apply(part.case_first, [...latents.map((z) => latent_gain * z), ...x, 1]).map(silu);
      hidden = [...apply(part.case_second, [...hidden, 1]).map(silu), ...x, 1];
      const modulation = apply(part.modulation, hidden), readout = apply(part.readout, hidden);
      const mean = sharedLayers(embedding, modulation, shared, part.biases, readout);
      const amplitude = Math.exp(Math.min(readout[width + 1], 8));
      return { mean: mean.map((value) => (value + readout[width]) * amplitude) };
    };
  },
};

/** Nearly all the work of a redraw. Four outputs are summed at once, which is twice as fast. */
function sharedLayers(embedding, modulation, weights, biases, readout) {
  const n = embedding[0].length, mean = new Float64Array(embedding.length), last = n - 1;
  let a = new Float64Array(n + 3), b = new Float64Array(n + 3);
  for (let p = 0; p < mean.length; p++) {
    const point = embedding[p];
    for (let i = 0; i < n; i++) a[i] = silu(point[i] * (1 + modulation[i]) + modulation[n + i]);
    for (let layer = 0; layer < weights.length; layer++) {
      const w = weights[layer], bias = biases[layer];
      for (let j = 0; j < n; j += 4) {
        const r0 = j * n, r1 = Math.min(j + 1, last) * n;
        const r2 = Math.min(j + 2, last) * n, r3 = Math.min(j + 3, last) * n;
        let s0 = 0, s1 = 0, s2 = 0, s3 = 0;
        for (let i = 0; i < n; i++) {
          const x = a[i];
          s0 += w[r0 + i] * x; s1 += w[r1 + i] * x; s2 += w[r2 + i] * x; s3 += w[r3 + i] * x;
        }
        b[j] = s0; b[j + 1] = s1; b[j + 2] = s2; b[j + 3] = s3;
      }
      for (let j = 0; j < n; j++) b[j] = silu(b[j] + bias[j]);
      [a, b] = [b, a];
    }
    for (let i = 0; i < n; i++) mean[p] += a[i] * readout[i];
  }
  return mean;
}

/** The mean of one member of a blend at `points`, as a function of the case. */
function memberMean(member, points, constants) {
  if (member.kind === "joint_regression") {
    const joint = regression(member.regression);
    return (x) => vector(points, (point) => joint([...x, ...point])[0]);
  }
  const recognition = RECOGNITIONS[member.recognition.kind](member.recognition, constants);
  const likelihood = LIKELIHOODS[member.kind](member, points, constants);
  return (x) => likelihood(recognition.mean(x), x).mean;
}

/** The paper's mean and variances: exact for a basis, and over latent draws for a network. */
function paperMoments(member, points, constants) {
  const recognition = RECOGNITIONS[member.recognition.kind](member.recognition, constants);
  const likelihood = LIKELIHOODS[member.kind](member, points, constants);
  return (x) => {
    const centre = recognition.mean(x), std = member.std ?? recognition.std(x);
    if (member.kind === "pod_basis") {
      const spreads = member.table.map((row) => times(row.subarray(2), std));
      return { ...likelihood(centre), field: vector(spreads, (row) => dot(row, row)) };
    }
    const draws = member.deviates.map((row) => likelihood(centre.map((z, k) => z + std[k] * row[k]), x));
    const average = (f) => vector(points, (_, p) => draws.reduce((sum, one) => sum + f(one, p), 0) / draws.length);
    const mean = average((one, p) => one.mean[p]);
    return { mean, field: average((one, p) => (one.mean[p] - mean[p]) ** 2), noise: average((one, p) => one.noise[p]) };
  };
}
