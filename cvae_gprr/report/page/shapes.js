// Geometry: slices through points, grids among them, and triangles as pixels.

const MOST_LAYERS = 200, SLABS = 10, PIXELS = 360;

const clip = (x, low, high) => Math.min(Math.max(x, low), high);
const range = (count) => Array.from({ length: count }, (_, i) => i);
const pick = (values, rows) => Array.from(rows, (row) => values[row]);
const column = (rows, i) => rows.map((row) => row[i]);
const distinct = (values) => [...new Set(values)].sort((a, b) => a - b);

function extent(...lists) {
  let low = Infinity, high = -Infinity;
  for (const list of lists) for (const x of list) if (Number.isFinite(x)) [low, high] = [Math.min(low, x), Math.max(high, x)];
  return [low, high];
}

/** Intervals [low, high] that cut a coordinate: its own values if points share them, else slabs. */
function layersOf(values) {
  const levels = distinct(values);
  if (levels.length <= Math.max(SLABS, Math.min(MOST_LAYERS, values.length / 3))) return levels.map((x) => [x, x]);
  const edge = (i) => levels[Math.round((i * (levels.length - 1)) / SLABS)];
  return range(SLABS).map((i) => [edge(i), edge(i + 1)]);
}

/** Values at points as an image, or null unless the points fill much of a grid. */
function gridImage(xs, ys, values) {
  const x = distinct(xs), y = distinct(ys);
  if (x.length < 2 || y.length < 2 || x.length * y.length > 2 * xs.length) return null;
  const [columns, rows] = [x, y].map((axis) => new Map(axis.map((value, i) => [value, i])));
  const z = y.map(() => x.map(() => null));
  values.forEach((value, p) => (z[rows.get(ys[p])][columns.get(xs[p])] = value));
  return { x, y, z };
}

/** The part of a flat mesh inside two ranges, as a function from its values to an image. */
function meshImage({ vertices, triangles, rows, on_cells }, [[left, right], [bottom, top]]) {
  const width = (right - left) / PIXELS, height = (top - bottom) / PIXELS;
  const corners = vertices.map(([x, y]) => [(x - left) / width - 0.5, (y - bottom) / height - 0.5]);
  const owners = new Int32Array(PIXELS ** 2).fill(-1), shares = new Float32Array(2 * PIXELS ** 2);
  triangles.forEach((triangle, t) => {
    const [[ax, ay], [bx, by], [cx, cy]] = pick(corners, triangle);
    const area = (bx - ax) * (cy - ay) - (cx - ax) * (by - ay);
    const [i0, i1] = [Math.max(0, Math.ceil(Math.min(ax, bx, cx))), Math.min(PIXELS - 1, Math.max(ax, bx, cx))];
    const [j0, j1] = [Math.max(0, Math.ceil(Math.min(ay, by, cy))), Math.min(PIXELS - 1, Math.max(ay, by, cy))];
    for (let j = j0; j <= j1; j++) for (let i = i0; i <= i1; i++) {
      const u = ((i - ax) * (cy - ay) - (cx - ax) * (j - ay)) / area;
      const v = ((bx - ax) * (j - ay) - (i - ax) * (by - ay)) / area;
      if (!(Math.min(u, v, 1 - u - v) > -1e-9)) continue;
      const pixel = j * PIXELS + i;
      [owners[pixel], shares[2 * pixel], shares[2 * pixel + 1]] = [t, u, v];
    }
  });
  const x = range(PIXELS).map((i) => left + (i + 0.5) * width), y = range(PIXELS).map((j) => bottom + (j + 0.5) * height);
  return (values) => {
    const at = (pixel) => {
      const t = owners[pixel], u = shares[2 * pixel], v = shares[2 * pixel + 1];
      if (t < 0) return null;
      if (on_cells) return values[rows[t]];
      const [a, b, c] = triangles[t];
      return (1 - u - v) * values[rows[a]] + u * values[rows[b]] + v * values[rows[c]];
    };
    return { x, y, z: y.map((_, j) => x.map((_, i) => at(j * PIXELS + i))) };
  };
}
