// The field and its band at the parameters of the sliders.

const SWEEP = 41, MOST_NAMED = 8, MOST_READINGS_ON_A_MAP = 150;

/** Builds the controls. Returns a function that shows a field. */
function explorer(data) {
  const { parameters } = data, { view } = data.explorer, scales = parameters.map(scaleOf);
  const labels = data.coordinates.map(literal), predictors = [], doubts = compiled(data.explorer.doubts);
  const moving = data.explorer.shape?.steps && compiled(data.explorer.shape);
  let values = parameters.map(({ words }, i) => (words ? 0 : scales[i].value(0.5)));
  let index = 0, prediction, limits, pending, swept = Math.max(0, parameters.findIndex((p) => p.low < p.high));

  // Events may come faster than frames, and only the last one counts.
  const redraw = () => (pending ??= requestAnimationFrame(() => draw((pending = null))));
  const movers = parameters.map((parameter, i) => parameterControl(element("parameters"), parameter, (value) => {
    values[i] = value;
    redraw((prediction = null));
  }));
  function moveTo(chosen) {
    values = Array.from(chosen, (x, i) => (parameters[i].words ? x : clip(x, parameters[i].low, parameters[i].high)));
    movers.forEach((move, i) => move(values[i]));
    redraw((prediction = null));
  }

  const layerOf = (parent, i) => layerControl(parent, data.coordinates[i], layersOf(column(view.points, i)), redraw);
  const cuts = new Map(view.sliced.map((i) => [i, layerOf(element("slices"), i)]));
  let drawn = view.drawn;
  if (drawn.length === 3) {
    const holder = create("div");
    list(element("slices"), "View", ["whole", ...drawn.map((i) => `slice in ${data.coordinates[i]}`)], (choice) => {
      holder.replaceChildren();
      view.drawn.forEach((i) => cuts.delete(i));
      if (choice) cuts.set(view.drawn[choice - 1], layerOf(holder, view.drawn[choice - 1]));
      drawn = view.drawn.filter((i) => !cuts.has(i));
      redraw();
    });
    element("slices").append(holder);
  } else if (!drawn.length && parameters.length > 1) {
    list(element("slices"), "Against", parameters.map(({ name }) => name), (i) => redraw((swept = i))).selectedIndex = swept;
  }
  const hasRuns = data.explorer.with_runs && data.fields.some(({ runs }) => runs);
  const withRun = hasRuns && toggle(element("switches"), "Show the nearest training run", true, redraw);
  const steady = toggle(element("switches"), "Hold the scale", true, () => redraw((limits = {})));

  const rowsInCuts = (points, rounding = 0) => range(points.length).filter((p) => [...cuts].every(([i, chosen]) => {
    const [low, high] = chosen(), slack = rounding * data.coordinate_spreads[i];
    return points[p][i] >= low - slack && points[p][i] <= high + slack;
  }));

  /** The range of some numbers. If the scale is held, it only ever grows. */
  const scale = (key, ...lists) => (limits[key] = extent(...lists, (steady.checked && limits[key]) || []));

  function nearestRun({ cases, bad }, skipBad) {
    const gap = (x, i) => (parameters[i].words ? 10 * (x !== values[i]) : scales[i].unit(x) - scales[i].unit(values[i]));
    const gaps = cases.map((run, r) => (skipBad && bad.includes(r) ? Infinity : Math.hypot(...Array.from(run, gap))));
    return gaps.indexOf(Math.min(...gaps));
  }

  function readings() {
    const field = data.fields[index], { runs } = field, note = element("nearest");
    if ((note.hidden = !(runs && withRun?.checked))) return null;
    const r = nearestRun(runs), run = runs.cases[r];
    const text = parameters.map(({ name, words }, i) => `${name} = ${words ? words[run[i]] : shown(run[i])}`)
      .slice(0, MOST_NAMED).join(", ") + (parameters.length > MOST_NAMED ? " and so on" : "");
    note.firstChild.textContent = `Dots: the nearest training run${runs.bad.includes(r) ? ", which the fit left out" : ""}, at ${text}.`;
    note.lastChild.onclick = () => moveTo(run);
    const points = restoredPoints(data, Array.isArray(runs.points[0]) ? runs.points[r] : runs.points);
    const rows = rowsInCuts(points, 1e-6).filter((p) => Number.isFinite(runs.values[r][p]));
    return { run, points: pick(points, rows), values: restoredValues(field, pick(runs.values[r], rows)) };
  }

  function drawCurve(x, { mean, ...ends }, xaxis, more) {
    const traces = [
      ...bandTraces(x, [ends.low, ends.high], "95 % of readings", 0.14),
      ...bandTraces(x, [ends.fieldLow, ends.fieldHigh], "95 % for the true value", 0.3),
      curveTrace(x, mean), ...more,
    ];
    const { name, log } = data.fields[index];
    const [low, high] = scale("mean", ...traces.map(({ y }) => y)).map(log ? Math.log10 : Number), margin = 0.04 * (high - low) || 1;
    const yaxis = valueAxis(literal(name), log, { range: [low - margin, high + margin] });
    plot(element("mean"), traces, { xaxis, yaxis, hovermode: "x unified", uirevision: `${index} ${swept}` });
  }

  /** A scalar output has no coordinate, so it is drawn against a parameter. */
  function drawSweep(near) {
    const { name, words } = parameters[swept], place = (x) => (words ? literal(words[x]) : x);
    const steps = words ? range(words.length) : range(SWEEP).map((i) => scales[swept].value(i / (SWEEP - 1)));
    const answers = steps.map((x) => predictors[index](values.with(swept, x)));
    const curve = Object.fromEntries(Object.keys(prediction).map((key) => [key, answers.map((one) => one[key][0])]));
    const here = dots([place(values[swept])], [prediction.mean[0]], "here", {
      marker: { color: BLUE, size: 10 }, error_y: { array: [prediction.fieldHigh[0] - prediction.mean[0]], arrayminus: [prediction.mean[0] - prediction.fieldLow[0]], color: BLUE },
    });
    const run = near ? [dots(near.values.map(() => place(near.run[swept])), near.values, "nearest run")] : [];
    const type = words ? "category" : scales[swept].log ? "log" : "linear";
    drawCurve(steps.map(place), curve, axis(literal(name), { type }), [here, ...run]);
  }

  function drawMaps(rows, near) {
    const { name, log } = data.fields[index], names = pick(labels, drawn), coloured = (all) => (log ? all.map(Math.log10) : all);
    const { points, surface: whole } = moving ? moved(moving(values)) : view, surface = drawn.length === view.drawn.length && whole;
    const placesOf = (some) => drawn.map((i) => column(some, i)), places = placesOf(pick(points, rows));
    const ranges = drawn.map((i, c) => extent(column(points, i), surface ? column(surface.vertices, c) : [], moving ? data.explorer.shape.ranges[i] : []));
    // The paper's recipe has no band for the true field that is worth drawing.
    const own = data.explorer.fields[index].calibrated, mean = coloured(prediction.mean);
    const band = coloured(prediction[own ? "fieldHigh" : "high"]).map((x, p) => x - mean[p]);
    const [cmin, cmax] = scale("colours", mean);
    const panels = [
      ["mean", mean, `Predicted ${literal(name)}`, { colorscale: "Viridis", cmin, cmax }],
      ["band", band, `${log ? "× or ÷" : "±"} for ${own ? "the true value" : "a reading"} (95 %)`,
        { colorscale: [[0, "#fff3e0"], [0.5, ORANGE], [1, "#4a1d00"]], cmin: 0, cmax: scale("band", band)[1] }],
    ];
    for (const [id, all, title, colours] of panels) {
      const target = element(id), here = pick(all, rows), label = id === "mean" ? "prediction" : "band";
      const layout = mapLayout(title, pick(data.coordinates, drawn), ranges, view.spatial, colours, log);
      const traces = [
        !surface ? pointsTrace(places, here, names, label)
          : drawn.length === 3 ? surfaceTrace(surface, here, names, label)
          : imageTrace(imageOf(target, layout, surface)(here), names, label),
      ];
      if (near && id === "mean") {
        const count = Math.min(near.values.length, MOST_READINGS_ON_A_MAP);
        const some = distinct(range(count).map((i) => (count < near.values.length ? Math.floor(((i * 0.618034) % 1) * near.values.length) : i)));
        const marker = { size: drawn.length === 3 ? 3 : 7, line: { color: "#fff", width: 1 } };
        traces.push(dotsTrace(placesOf(pick(near.points, some)), coloured(pick(near.values, some)), names, "nearest run", marker));
      }
      const first = !target.layout;
      plot(target, log ? traces.map(inDecades) : traces, layout);
      if (first && surface && drawn.length === 2) target.on("plotly_relayout", redraw);
    }
  }

  /** The view, on the shape of these parameters. */
  function moved({ points, vertices }) {
    const rowsOf = (flat) => shaped(Float64Array.from(flat), [flat.length / labels.length, labels.length]);
    return { points: rowsOf(points), surface: vertices && { ...view.surface, vertices: rowsOf(vertices).map((row) => pick(row, view.drawn)) } };
  }

  /** A flat mesh is painted anew for each zoom, so that its small cells can be seen. */
  const images = new Map();
  function imageOf(target, fresh, surface) {
    const { xaxis, yaxis } = target.layout ?? fresh, window = [xaxis.range, yaxis.range], key = String([window, moving && values]);
    if (images.get(target)?.key !== key) images.set(target, { key, image: meshImage(surface, window) });
    return images.get(target).image;
  }

  function draw() {
    predictors[index] ??= compiled(data.explorer.fields[index]);
    prediction ??= predictors[index](values);
    const said = Object.entries(doubts(values)).filter(([, [applies]]) => applies).map(([text]) => text);
    element("doubt").hidden = !said.length;
    element("doubt").textContent = `${said.join(" ")} Do not rely on the prediction here.`;
    const rows = rowsInCuts(view.points), near = readings();
    element("band").hidden = drawn.length < 2;
    element("mean").hidden = false;
    if (drawn.length > 1) drawMaps(rows, near);
    else if (!drawn.length) drawSweep(near);
    else {
      const curve = Object.fromEntries(Object.entries(prediction).map(([key, all]) => [key, pick(all, rows)]));
      const run = near ? [dots(column(near.points, drawn[0]), near.values, "nearest run")] : [];
      drawCurve(column(pick(view.points, rows), drawn[0]), curve, axis(labels[drawn[0]]), run);
    }
  }

  const { runs } = data.fields[0];
  moveTo(runs ? runs.cases[nearestRun(runs, true)] : values);
  return (chosen) => {
    [index, prediction, limits] = [chosen, null, {}];
    redraw();
  };
}
