// What all plots share.

const BLUE = "#1f5fa8", ORANGE = "#d9730d", GREY = "#888", MOST_SVG_DOTS = 1500;

const element = (id) => document.getElementById(id);
const shown = (x) => String(Number(x.toPrecision(4)));
/** Plotly reads tags in its labels, and %{...} in its templates. */
const literal = (name) => name.replace(/[&<>%]/g, (sign) => `&#${sign.charCodeAt(0)};`);
const axis = (title, more) => ({ title: { text: title, standoff: 8 }, automargin: true, zeroline: false, exponentformat: "e", ...more });
const valueAxis = (title, log, more) => axis(title, { type: log ? "log" : "linear", ...more });
const heading = (text) => ({ text, font: { size: 14 }, x: 0, xref: "paper" });
const dots = (x, y, name, more) => ({ x, y, name, mode: "markers", marker: { color: ORANGE, size: x.length > 300 ? 3 : 6 }, ...more });

function plot(target, traces, layout) {
  target.hidden = false;
  const tools = layout.scene ? ["resetCameraDefault3d"] : ["zoom2d", "pan2d", "resetScale2d"];
  return Plotly.react(target, traces, {
    margin: { l: 10, r: 10, t: 36, b: 10 },
    font: { family: "system-ui, sans-serif", size: 12, color: "#222" },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    // On a touch screen, a finger on a flat plot should scroll the page.
    ...(matchMedia("(pointer: coarse)").matches && !layout.scene && { dragmode: false }),
    ...layout,
  }, { responsive: true, displaylogo: false, doubleClick: "reset", modeBarButtons: [["toImage", ...tools]] });
}

const bandEnds = (data, mean, std) => [-1, 1].map((sign) => Array.from(mean, (x, i) => x + sign * data.z95 * std[i]));

function bandTraces(x, [low, high], name, opacity) {
  const edge = (y) => ({
    x, y, name, legendgroup: name, mode: "lines",
    line: { width: 0, color: BLUE }, hovertemplate: `%{y:.5g}<extra>${name}</extra>`,
  });
  return [{ ...edge(low), showlegend: false }, { ...edge(high), fill: "tonexty", fillcolor: `rgba(31, 95, 168, ${opacity})` }];
}

const curveTrace = (x, y) => ({ x, y, name: "prediction", mode: "lines", line: { color: BLUE, width: 2 }, yhoverformat: ".5g" });

const hoverOf = (labels, value) =>
  [...labels.map((label, i) => `${label} = %{${"xyz"[i]}:.5g}`), `%{${value}:.5g}`].join("<br>") + "<extra>%{fullData.name}</extra>";

/** Points in two or three dimensions, coloured by their values. */
function dotsTrace(places, values, labels, name, marker) {
  const [x, y, z] = places;
  const size = clip((z ? 120 : 300) / Math.sqrt(x.length), 2, z ? 6 : 14);
  return {
    type: z ? "scatter3d" : x.length > MOST_SVG_DOTS ? "scattergl" : "scatter",
    x, y, ...(z && { z }), name, mode: "markers", hovertemplate: hoverOf(labels, "marker.color"),
    marker: { color: values, coloraxis: "coloraxis", size, ...marker },
  };
}

const imageTrace = (image, labels, name) =>
  ({ type: "heatmap", ...image, name, coloraxis: "coloraxis", hoverongaps: false, hovertemplate: hoverOf(labels, "z") });

function pointsTrace(places, values, labels, name) {
  const image = places.length === 2 && gridImage(...places, values);
  return image ? imageTrace(image, labels, name) : dotsTrace(places, values, labels, name);
}

function surfaceTrace({ vertices, triangles, rows, on_cells }, values, labels, name) {
  const [x, y, z] = range(3).map((i) => column(vertices, i)), [i, j, k] = range(3).map((c) => column(triangles, c));
  return {
    type: "mesh3d", x, y, z, i, j, k, name, coloraxis: "coloraxis", hovertemplate: hoverOf(labels, "intensity"),
    intensity: pick(values, rows), intensitymode: on_cells ? "cell" : "vertex",
    lighting: { ambient: 1, diffuse: 0, specular: 0, fresnel: 0 },
  };
}

/** Plotly's colours have no logarithmic scale. So a trace is given decades, and these show the values. */
const powers = (x) => (Array.isArray(x) ? x.map(powers) : x === null ? x : 10 ** x);
const inDecades = (trace) => ({
  ...trace, customdata: powers(trace.intensity ?? trace.marker?.color ?? trace.z),
  hovertemplate: trace.hovertemplate.replace(/%{[\w.]+(:.5g}<extra>)/, "%{customdata$1"),
});
function decadeTicks(low, high) {
  const span = high - low, step = span > 2 ? Math.ceil(span / 6) : span / 5;
  const first = span > 2 ? Math.ceil(low) : low + step / 2, digits = clip(Math.ceil(1 - Math.log10(step)), 2, 15);
  const ticks = powers(range(7).map((i) => first + i * step)).map((x) => Number(x.toPrecision(digits)));
  return { tickvals: ticks.map(Math.log10), ticktext: ticks.map((x) => (x < 1e-3 || x >= 1e5 ? x.toExponential() : String(x))) };
}

/** Axes over `ranges`, to the same scale if they are lengths and that leaves something to see. */
function mapLayout(title, names, ranges, spatial, colours, log) {
  const spans = ranges.map(([low, high]) => high - low), alike = spatial && Math.max(...spans) < 12 * Math.min(...spans);
  const [xaxis, yaxis, zaxis] = names.map((name, i) => {
    const range = [ranges[i][0] - 0.02 * spans[i], ranges[i][1] + 0.02 * spans[i]];
    // A scene paints its titles, and reads no entities in them. A space of no width disarms a tag.
    if (names.length > 2) return { title: { text: name.replaceAll("<", "<\u200b") }, range };
    return axis(literal(name), { range, showgrid: false, constrain: "domain" });
  });
  const aspectratio = Object.fromEntries(spans.map((span, i) => ["xyz"[i], alike ? (1.65 * span) / Math.hypot(...spans) : 1]));
  return {
    title: heading(title), showlegend: false, uirevision: names.join(),
    coloraxis: { colorbar: { thickness: 12, outlinewidth: 0, exponentformat: "e", len: 0.9, ...(log && decadeTicks(colours.cmin, colours.cmax)) }, ...colours },
    ...(zaxis
      ? { scene: { xaxis, yaxis, zaxis, aspectratio, camera: { eye: { x: 1.3, y: -1.7, z: 1.3 } } } }
      : { xaxis, yaxis: { ...yaxis, ...(alike && { scaleanchor: "x" }) } }),
  };
}

/** The rows of stored readings in the user's units. Rounding hides what single precision left. */
const restoredPoints = (data, points) => points.map((point) => Array.from(point, (x, i) => {
  const value = data.coordinate_centres[i] + data.coordinate_spreads[i] * x;
  return Math.abs(value) < 1e-6 * data.coordinate_spreads[i] ? 0 : value;
}));
const restoredValues = ({ centre, spread, log }, values) => Array.from(values, (x) => (log ? Math.exp : Number)(centre + spread * x));
