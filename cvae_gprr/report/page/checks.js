// How a field's model did on held-out runs, and how its fit went.

const PARAMETERS_AT_ONCE = 6;

function drawHeldOut(data, field, run) {
  const name = literal(field.name), { log } = field, points = restoredPoints(data, run.points);
  const varying = range(data.coordinates.length).filter((i) => points.some((point) => point[i] !== points[0][i]));
  const [readings, means] = [run.readings, run.means].map((values) => restoredValues(field, values));
  const ends = bandEnds(data, run.means, run.stds).map((end) => restoredValues(field, end));
  // With no one coordinate to draw along, the readings stand in the order of their predictions.
  const along = varying.length === 1 ? column(points, varying[0]) : means;
  const order = range(along.length).sort((a, b) => along[a] - along[b]), x = pick(along, order);
  const mapped = varying.length === 2 || varying.length === 3;
  element("misses").hidden = !mapped;
  plot(element("readings"), [
    ...bandTraces(x, ends.map((end) => pick(end, order)), "95 % of readings", 0.2),
    curveTrace(x, pick(means, order)), dots(x, pick(readings, order), "readings"),
  ], { xaxis: varying.length === 1 ? axis(literal(data.coordinates[varying[0]])) : valueAxis(`predicted ${name}`, log), yaxis: valueAxis(name, log) });
  if (!mapped) return;
  const places = varying.map((i) => column(points, i)), names = pick(data.coordinates, varying);
  const misses = readings.map((reading, p) => (log ? Math.log10(reading / means[p]) : reading - means[p]));
  const most = extent(misses.map(Math.abs))[1], trace = pointsTrace(places, misses, names.map(literal), "miss");
  const colours = { colorscale: [[0, BLUE], [0.5, "#eee"], [1, ORANGE]], cmin: -most, cmax: most };
  plot(element("misses"), [log ? inDecades(trace) : trace],
    mapLayout(`Reading ${log ? "over" : "less"} prediction`, names, places.map((values) => extent(values)), data.explorer?.view.spatial, colours, log));
}

function drawErrors(data, { name, log, errors }, chosen) {
  const holder = element("errors").querySelector(".plots");
  [...holder.children].forEach((old) => Plotly.purge(old));
  const targets = chosen.map(() => create("div", { className: "plot" }));
  holder.replaceChildren(...targets);
  chosen.forEach((i, place) => {
    const parameter = data.parameters[i], { words } = parameter;
    const x = column(errors.cases, i).map((value) => (words ? literal(words[value]) : value));
    plot(targets[place], [dots(x, Array.from(errors.sizes, (size) => (log ? Math.exp(size) : size)), "error", { marker: { color: BLUE, size: 5, opacity: 0.7 } })], {
      xaxis: axis(literal(parameter.name), { type: words ? "category" : scaleOf(parameter).log ? "log" : "linear" }),
      yaxis: log ? axis(`${literal(name)} is off by a factor of`) : axis(`error in ${literal(name)}`, { rangemode: "tozero" }),
    });
  });
}

/** Shows a section with a list of `titles`, unless there are none, and draws the chosen one. */
function section(id, titles, draw) {
  const select = element(id).querySelector("select");
  if ((element(id).hidden = !titles.length)) return;
  select.replaceChildren(...options(titles));
  select.hidden = titles.length < 2;
  (select.onchange = () => draw(select.selectedIndex))();
}

function drawChecks(data, field) {
  section("held-out", field.held_out.map(({ title }) => title), (i) => drawHeldOut(data, field, field.held_out[i]));

  const varied = range(data.parameters.length).filter((i) => data.parameters[i].words || data.parameters[i].low < data.parameters[i].high);
  const pages = range(field.errors ? Math.ceil(varied.length / PARAMETERS_AT_ONCE) : 0)
    .map((page) => varied.slice(page * PARAMETERS_AT_ONCE, (page + 1) * PARAMETERS_AT_ONCE));
  section("errors", pages.map((page) => page.map((i) => data.parameters[i].name).join(", ")), (i) => drawErrors(data, field, pages[i]));

  element("calibration").hidden = !field.calibration;
  if (field.calibration) {
    plot(element("coverage"), [
      { x: [0, 1], y: [0, 1], name: "ideal", mode: "lines", line: { color: GREY, dash: "dash", width: 1 } },
      { x: data.levels, y: field.calibration, name: "held-out readings", mode: "lines+markers", line: { color: BLUE } },
    ], { xaxis: axis("share that a band should hold", { tickformat: ".0%" }), yaxis: axis("share that it held", { tickformat: ".0%" }) });
  }

  const sizes = [...field.spectrum].filter((size) => size > 1e-12 * field.spectrum[0]), modes = sizes.map((_, i) => i + 1);
  element("spectrum").hidden = sizes.length < 2 || !field.rank;
  element("loss").hidden = !field.history.length;
  if (!element("spectrum").hidden) {
    plot(element("spectrum"), [
      dots(modes, sizes, "POD modes", { marker: { color: GREY, size: 4 } }),
      dots(modes.slice(0, field.rank), sizes.slice(0, field.rank), "used", { marker: { color: BLUE, size: 6 } }),
    ], { xaxis: axis("mode", { type: modes.length > 30 ? "log" : "linear" }), yaxis: axis("singular value", { type: "log" }) });
  }
  if (!element("loss").hidden) {
    const [steps, losses] = [0, 1].map((i) => column(field.history, i));
    plot(element("loss"), [{ ...curveTrace(steps, losses), name: "loss" }], {
      xaxis: axis("training step"), yaxis: axis("the network's loss", { type: extent(losses)[0] > 0 ? "log" : "linear" }),
    });
  }
}
