// Runs a graph of core/graph.py. An array is flat, with its last axis running fastest.

const product = (sizes) => sizes.reduce((a, b) => a * b, 1);

const ELEMENTWISE = {
  add: "a + b", subtract: "a - b", multiply: "a * b", divide: "a / b",
  maximum: "a > b ? a : b", minimum: "a < b ? a : b", less: "+(a < b)", equal: "+(a === b)",
  relu: "a > 0 ? a : 0", silu: "a / (1 + Math.exp(-a))",
  sqrt: "Math.sqrt(a)", exp: "Math.exp(a)", log: "Math.log(a)", tanh: "Math.tanh(a)",
};

/** Each formula gets a loop of its own. One loop that called them all would be many times slower. */
const LOOPS = Object.fromEntries(Object.entries(ELEMENTWISE).map(([op, formula]) => [op, new Function(
  "out, k, n, x, i, p, y, j, q",
  `for (const end = k + n; k < end; k++, i += p, j += q) { const a = x[i], b = y[j]; out[k] = ${formula}; }`,
)]));

function broadcast(out, { op, shape }, x, y = x) {
  // From the last axis on: its length, and the strides of x and y. Axes that can be merged are.
  const axes = [[1, 0, 0]], strides = [1, 1];
  for (let back = 1; back <= shape.length; back++) {
    const n = shape.at(-back), [m, p, q] = axes.at(-1);
    const [s, t] = [x, y].map((one, i) => (one.shape.at(-back) > 1 ? (strides[i] *= n) / n : 0));
    if (m === 1 || n === 1 || (s === m * p && t === m * q)) axes[axes.length - 1] = m === 1 ? [n, s, t] : [m * n, p, q];
    else axes.push([n, s, t]);
  }
  let k = 0;
  (function walk(depth, i, j) {
    const [n, p, q] = axes[depth];
    if (!depth) LOOPS[op](out, (k += n) - n, n, x.data, i, p, y.data, j, q);
    else for (let step = 0; step < n; step++) walk(depth - 1, i + step * p, j + step * q);
  })(axes.length - 1, 0, 0);
}

/** The length of an axis, and how many numbers one step along it passes. */
const along = ({ shape }, axis) => [shape[axis], product(shape.slice(axis + 1))];

/** Solves for the first n numbers of `out` from `start` on, with a lower triangular `root` of this width. */
function substitute(out, start, right, root, width, n) {
  for (let i = 0; i < n; i++) {
    let total = right[start + i];
    for (let j = 0, row = i * width; j < i; j++) total -= root[row + j] * out[start + j];
    out[start + i] = total / root[i * width + i];
  }
}

/** Each fills `out`, which starts as zeros. */
const OPERATIONS = {
  /** Two rows by four terms at once, which takes far fewer loads than one by one. */
  matmul(out, _, { data: a }, { data: b, shape: [inner, n] }) {
    const rows = out.length / n;
    for (let row = 0; row < rows; row += 2) {
      const next = Math.min(row + 1, rows - 1), u = row * n, v = next * n;
      for (let k = 0; k < inner; k += 4) {
        const left = inner - k, i = row * inner + k, j = next * inner + k;
        const p = k * n, q = left > 1 ? p + n : p, r = left > 2 ? q + n : p, s = left > 3 ? r + n : p;
        const a0 = a[i], a1 = left > 1 ? a[i + 1] : 0, a2 = left > 2 ? a[i + 2] : 0, a3 = left > 3 ? a[i + 3] : 0;
        const c0 = a[j], c1 = left > 1 ? a[j + 1] : 0, c2 = left > 2 ? a[j + 2] : 0, c3 = left > 3 ? a[j + 3] : 0;
        for (let c = 0; c < n; c++) {
          const b0 = b[p + c], b1 = b[q + c], b2 = b[r + c], b3 = b[s + c];
          out[u + c] += a0 * b0 + a1 * b1 + a2 * b2 + a3 * b3;
          if (v > u) out[v + c] += c0 * b0 + c1 * b1 + c2 * b2 + c3 * b3;
        }
      }
    }
  },
  sum(out, { axis }, x) {
    const [n, stride] = along(x, axis), { data } = x;
    for (let start = 0, i = 0; start < out.length; start += stride) {
      for (let step = 0; step < n; step++) for (let k = 0; k < stride; k++) out[start + k] += data[i++];
    }
  },
  take(out, { axis }, x, { data: index }) {
    const [n, stride] = along(x, axis), { data } = x;
    for (let start = 0, i = 0; i < out.length; start += n * stride) {
      for (let j = 0; j < index.length; j++) for (let k = 0; k < stride; k++) out[i++] = data[start + index[j] * stride + k];
    }
  },
  concatenate(out, { axis }, ...parts) {
    for (let block = 0, i = 0; i < out.length; block++) {
      for (const part of parts) {
        const size = product(along(part, axis));
        for (let k = 0; k < size; k++) out[i++] = part.data[block * size + k];
      }
    }
  },
  smallest: (out, _, { data }) => out.set(range(data.length).sort((i, j) => data[i] - data[j]).slice(0, out.length)),
  cholesky(out, { shape: [n], nugget }, { data }) {
    for (let i = 0; i < n; i++) {
      substitute(out, i * n, data, out, n, i);
      const left = out.subarray(i * n, i * n + i).reduce((rest, x) => rest - x * x, data[i * n + i] + nugget);
      out[i * n + i] = Math.sqrt(Math.max(left, 1e-14));
    }
  },
  whiten(out, _, { data }, { data: root, shape: [n] }) {
    for (let start = 0; start < out.length; start += n) substitute(out, start, data, root, n, n);
  },
};

/** From the input to the outputs, by name. The steps that do not move with the input are taken once. */
function compiled({ steps, outputs }) {
  const values = [], lastUse = [];
  const order = [false, true].map((moving) => range(steps.length).filter((i) => steps[i].moving === moving));
  order.flat().forEach((i) => steps[i].inputs.forEach((j) => (lastUse[j] = steps[i].moving === steps[j].moving && i)));
  Object.values(outputs).forEach((i) => (lastUse[i] = false));

  function run(chosen, given) {
    for (const i of chosen) {
      const step = steps[i], inputs = step.inputs.map((j) => ({ data: values[j], shape: steps[j].shape }));
      if (!inputs.length) values[i] = Float64Array.from(step.values ?? given);
      else if (step.op === "reshape") values[i] = inputs[0].data;
      else (OPERATIONS[step.op] ?? broadcast)((values[i] = new Float64Array(product(step.shape))), step, ...inputs);
      for (const j of step.inputs) if (lastUse[j] === i) values[j] = null;
    }
  }
  run(order[0]);
  return (given) => {
    run(order[1], given);
    return Object.fromEntries(Object.entries(outputs).map(([name, i]) => [name, Array.from(values[i])]));
  };
}
