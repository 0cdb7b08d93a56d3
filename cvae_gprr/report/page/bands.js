// The variances of model/bands.py and model/bands_v1.py, and with them a whole prediction.

/** Each gives the field's variance and the noise's, from the case and the mean at all points. */
const BANDS = {
  bands(bands, constants) {
    const { kernel, inputs, nugget } = bands.novelty;
    const variance = posteriorVariance(inputs.map((x) => warped(kernel, x)), kernelOf(kernel), nugget);
    return (x, mean) => {
      const a = warped(kernel, x), place = times(a, kernel.rates[0]);
      const novelty = Math.log(Math.max(variance(a), 1e-12) + bands.least_novelty);
      const squares = bands.judged.map((run) => squaredDistance(run, place));
      const runs = range(squares.length).sort((i, j) => squares[i] - squares[j]).slice(0, constants.nearest);
      const weights = runs.map((i) => 1 / (squares[i] + bands.softness)).map((w, _, all) => w - 0.999 * all.at(-1));
      const steepness = vector(bands.stencils, (stencil) => {
        const centre = stencil.reduce((sum, p) => sum + mean[p], 0) / stencil.length;
        const total = stencil.reduce((sum, p) => sum + (mean[p] - centre) ** 2, 0);
        return Math.log(total / stencil.length + bands.least_steepness);
      });
      return [bands.field, bands.noise].map(({ profile, sizes, slopes, offset, most }) => {
        const nearby = dot(weights, runs.map((i) => sizes[i])) / weights.reduce((sum, w) => sum + w);
        const level = offset + slopes[1] * nearby + slopes[2] * novelty;
        const logs = steepness.map((steep, c) => Math.min(level + slopes[0] * profile[c] + slopes[3] * steep, most));
        return vector(bands.cells, (cells, p) => Math.exp(cells.reduce((sum, c, j) => sum + logs[c] * bands.weights[p][j], 0)));
      });
    };
  },
  twin(bands, constants) {
    const factors = bands.factors.map((part) => RECOGNITIONS[part.kind](part));
    const twin = bands.twin && memberMean(bands.twin, bands.compared, constants);
    return (x, mean) => {
      const levels = factors.map((factor) => Math.exp(clip(factor.mean(x)[0], -12, 12)));
      const disagreement = twin ? squaredDistance(twin(x), vector(bands.rows, (p) => mean[p])) : 0;
      levels[0] = Math.max(levels[0], bands.level * disagreement);
      return levels.map((level, i) => vector(bands.table, (row) => level * row[i]));
    };
  },
};

function blendMoments({ members, extra, bands, outside }, sites, constants) {
  const points = [...sites, ...extra];
  const means = members.map((member) => memberMean(member, points, constants));
  const variances = BANDS[bands.kind](bands, constants);
  return (x) => {
    const mean = new Float64Array(points.length);
    means.forEach((one, i) => one(x).forEach((value, p) => (mean[p] += members[i].weight * value)));
    const [field, noise] = variances(x, mean);
    return { mean: mean.subarray(0, sites.length), field: field.map((v, p) => v + (outside?.[p] ?? 0)), noise };
  };
}

/** For one field: from a case, its mean and the ends of both 95 % bands, in the user's units. */
function predictorOf(data, index) {
  const { view, constants, fields, parameter_scaler, coordinate_scaler } = data.explorer;
  const scaled = ({ centre, gain, knees }, row) => vector(row, (x, i) => ((knees[i] ? Math.asinh(x / knees[i]) : x) - centre[i]) * gain[i]);
  const sites = view.points.map((point) => scaled(coordinate_scaler, point));
  const field = fields[index], restored = (x) => restoredValues(data.fields[index], x);
  const moments = field.bands ? blendMoments(field, sites, constants) : paperMoments(field.members[0], sites, constants);
  return (values) => {
    const columns = data.columns.map(([i, word]) => (word < 0 ? values[i] : Number(values[i] === word)));
    const { mean, field, noise } = moments(scaled(parameter_scaler, columns));
    const [fieldLow, fieldHigh] = bandEnds(data, mean, field.map(Math.sqrt)).map(restored);
    const [low, high] = bandEnds(data, mean, field.map((v, p) => Math.sqrt(v + noise[p]))).map(restored);
    return { mean: restored(mean), fieldLow, fieldHigh, low, high };
  };
}
