// The explorer. Users' names reach the page only through `textContent`, and the plots only through `escaped`.
const element = (id) => document.getElementById(id);
const data = JSON.parse(element("data").textContent);
const TOTALS = {
  social_cost: "Social cost", mean_price: "Mean price", pool_price: "Pool price",
  relief_cost: "Relief cost", congestion_rent: "Rent", shed_mwh: "Shed MWh",
};
const RELIEF = {
  redispatch_mwh: "MWh moved up", curtailed_mwh: "Curtailed", drr_called_mwh: "DRRs called", drr_delivered_mwh: "DRRs gave", upfc_mwh: "UPFCs pushed",
};
const STAGES = ["Forecast", "Came", "Pool", "Ordered", "Outcome"];
const LISTS = {
  overloads: ["The pool overloads, MW", "Pool", "Limit", "Outcome"], devices: ["DRRs and UPFCs, MW", ...STAGES], moves: ["Largest moves, MW", ...STAGES],
};
const REAL_TIME = {
  forecast_error_mwh: "MWh above forecast", late_mwh: "MWh moved from orders", imbalance_charges: "Imbalance charges",
};
const LOADINGS = [
  { name: "under 50%, or no limit", upTo: 0.5, colour: "#C9CED3", width: 1.2 },
  { name: "50 to 90%", upTo: 0.9, colour: "#A3C4DF", width: 2 },
  { name: "over 90%", upTo: 0.9985, colour: "#5B9BC8", width: 3 },
  { name: "at the limit", upTo: 1.0015, colour: "#17477A", width: 5 },
  { name: "overloaded", upTo: Infinity, colour: "#D55E00", width: 5 },
];
const CONFIG = { displaylogo: false, responsive: true, modeBarButtonsToRemove: ["select2d", "lasso2d", "sendChartToCloud"] };
const FONT = { family: "system-ui, sans-serif", size: 12 };
const [BUSES, GATES, BRANCHES] = [data.buses.length, data.gates.length, data.ends.length];
const SHOWN_ROWS = 5, DEAREST = 8, NAMED_BUSES = 60;

async function unpacked({ count, least, scale, data: text }) {
  const packed = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const values = new Float64Array(count);
  for (let at = 0; at < count; at++) {
    let code = 0;
    for (let byte = bytes.length - count + at; byte >= 0; byte -= count) code = code * 256 + bytes[byte];
    values[at] = code ? (code - 1 + least) / scale : NaN;
  }
  return values;
}

// `hours` are those of the timeline, and `kept` has the places in it of those for which the grid is known.
const [hours, kept, seconds] = await Promise.all([data.hours, data.kept, data.seconds].map((one) => one && unpacked(one)));
for (const rule of data.rules) {
  for (const [name, packed] of Object.entries(rule.series)) rule.series[name] = await unpacked(packed);
}
const state = { at: 0, place: 0 }; // a place is a bus, or BUSES plus a line or interface

const chosen = () => [0, 1].map((side) => data.rules[element(`rule-${side}`).value]);
const range = (count) => Array.from({ length: count }, (_, at) => at);
const escaped = (text) => text.replace(/[&<>]/g, (mark) => ({ "&": "&amp;", "<": "&lt;", ">": "&gt;" })[mark]);
const FORMATS = [0, 1, 2].map((digits) => new Intl.NumberFormat("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits }));
const fixed = (value, digits = 2) => (Number.isNaN(value) ? "-" : FORMATS[digits].format(value));
const percent = (share) => (Number.isNaN(share) ? "-" : `${fixed(100 * share, 1)}%`);
const date = (step) => new Date(1000 * seconds[step]).toISOString().slice(0, 16).replace("T", " ");
const when = (step) => (seconds ? date(step) : hours[step]);
const placeName = (place) => (place < BUSES ? `bus ${data.buses[place]}` : data.gates[place - BUSES]);
const now = (rule, name, width) => rule.series[name].subarray(state.at * width, (state.at + 1) * width);
const gateCells = (rule, gate) => [
  fixed(now(rule, "flow_mw", GATES)[gate]), percent(now(rule, "loading", GATES)[gate]), fixed(now(rule, "shadow_price", GATES)[gate]),
];

function made(tag, content, action) {
  const node = document.createElement(tag);
  node.append(...[content].flat());
  if (action) node.addEventListener("click", action);
  return node;
}

function fillTable(id, header, rows) {
  const line = (tag, cells) => made("tr", cells.map((cell) => made(tag, cell)));
  element(id).replaceChildren(line("th", header), ...rows.map((row) => line("td", row)));
}

// Columns that this run has no numbers for are left out.
function fillList(id, values, header) {
  const rows = range(data.rows).map((row) => values.subarray(row * header.length, (row + 1) * header.length)).filter(([name]) => name >= 0);
  const shown = range(header.length).filter((column) => rows.some((row) => !Number.isNaN(row[column])));
  fillTable(id, shown.map((column) => header[column]), rows.map((row) => shown.map((column) => (column ? fixed(row[column]) : data.names[row[0]]))));
}

const quoted = (text) => (/^[\w/.:-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`);
// The page lies in its result folder, wherever that has been moved to.
const FOLDER = location.protocol === "file:" ? decodeURIComponent(location.pathname).replace(/^\/(?=\w:)|\/[^/]*$/g, "") : "DIR";

function lineTraces(rule) {
  const loading = Array.from(now(rule, "loading", GATES), (share) => share || 0);
  data.members.forEach((lines, at) => lines.forEach((line) => (loading[line] = Math.max(loading[line], loading[BRANCHES + at]))));
  const thin = Math.min(1, (NAMED_BUSES / BUSES) ** 0.2);
  const traces = LOADINGS.map(({ name, colour, width }) => (
    { name, x: [null], y: [null], mode: "lines", hoverinfo: "skip", line: { color: colour, width: width < 5 ? width * thin : width } }
  ));
  const middles = { x: [], y: [], text: [], customdata: [], mode: "markers", hoverinfo: "text", showlegend: false, marker: { size: 9, opacity: 0 } };
  data.ends.forEach((ends, line) => {
    if (!data.live[line]) return;
    const [from, to] = ends.map((bus) => data.place[bus]);
    const trace = traces[LOADINGS.findIndex(({ upTo }) => loading[line] < upTo)];
    trace.x.push(from[0], to[0], null);
    trace.y.push(from[1], to[1], null);
    const [flow, share] = gateCells(rule, line);
    for (const along of BUSES <= NAMED_BUSES ? [0.5, 0.3, 0.7] : [0.5]) {
      middles.x.push(from[0] + along * (to[0] - from[0]));
      middles.y.push(from[1] + along * (to[1] - from[1]));
      middles.text.push(`${escaped(data.gates[line])}: ${flow} MW, ${share}`);
      middles.customdata.push(BUSES + line);
    }
  });
  return [traces, middles];
}

function drawMap(side, rule, { low, high, ticks }) {
  const price = now(rule, "price", BUSES), named = BUSES <= NAMED_BUSES;
  const buses = {
    x: data.place.map(([x]) => x), y: data.place.map(([, y]) => y), customdata: range(BUSES), showlegend: false,
    mode: named ? "markers+text" : "markers", textposition: "top right", textfont: { size: 10 },
    text: data.buses.map((bus) => escaped(bus.slice(0, 14))), hoverinfo: "text",
    hovertext: data.buses.map((bus, at) => `bus ${escaped(bus)}: ${fixed(price[at])}`),
    marker: {
      size: named ? 13 : Math.max(3, 60 / BUSES ** 0.33), color: Array.from(price), cmin: low, cmax: high, colorscale: "Viridis",
      line: { width: 0 }, colorbar: { title: { text: "Price" }, thickness: 10, len: 0.85, outlinewidth: 0, ...ticks },
    },
  };
  const [lines, middles] = lineTraces(rule);
  // Lines at their limit go over the buses, or a large grid would hide them.
  const traces = named ? [...lines, middles, buses] : [...lines.slice(0, 3), middles, buses, ...lines.slice(3)];
  return Plotly.react(`map-${side}`, traces, {
    font: FONT, margin: { l: 0, r: 0, t: 24, b: 0 }, hovermode: "closest", uirevision: "kept",
    legend: { orientation: "h", y: 0, font: { size: 11 } }, xaxis: { visible: false }, yaxis: { visible: false, scaleanchor: "x" },
  }, CONFIG);
}

// Both maps share one scale. On a large grid it leaves out the outer hundredths, so that a spike does not wash out the rest.
function priceScale() {
  const prices = Float64Array.from(chosen().flatMap((rule) => [...now(rule, "price", BUSES)])).filter(Number.isFinite).sort();
  const cut = BUSES > NAMED_BUSES ? Math.floor(prices.length / 100) : 0;
  const [low, high] = [prices[cut] ?? 0, prices[prices.length - 1 - cut] ?? 0];
  const [from, to] = high - low < 1 ? [(low + high) / 2 - 0.5, (low + high) / 2 + 0.5] : [low, high];
  const tickvals = range(5).map((at) => from + (at * (to - from)) / 4), ticktext = tickvals.map((price) => fixed(price, 1));
  if (prices[0] < from) ticktext[0] = `≤ ${ticktext[0]}`;
  if (prices.at(-1) > to) ticktext[4] = `≥ ${ticktext[4]}`;
  return { low: from, high: to, ticks: { tickvals, ticktext } };
}

function drawChart(id, title, steps, valueOf) {
  const x = steps.map(when), whole = steps.length === hours.length && hours.at(-1) - hours[0] < hours.length;
  const traces = chosen().map((rule, side) => ({
    x, y: steps.map((step, at) => valueOf(rule, step, at)), name: escaped(rule.name), mode: whole && steps.length > 1 ? "lines" : "markers",
    line: { color: rule.colour, width: 1.4, dash: side ? "dot" : "solid" }, marker: { color: rule.colour, size: 4 },
  }));
  return Plotly.react(id, traces, {
    font: FONT, margin: { l: 70, r: 10, t: 24, b: 40 }, hovermode: "x", uirevision: title, shapes: cursor(),
    legend: { orientation: "h", y: 1.15 }, xaxis: { title: { text: seconds ? "" : "Hour" }, zeroline: false }, yaxis: { title: { text: title }, hoverformat: ",.2f" },
  }, CONFIG);
}

function cursor() {
  const x = when(kept[state.at]);
  return [{ type: "line", x0: x, x1: x, y0: 0, y1: 1, yref: "paper", line: { color: "#555", width: 1 } }];
}

function showValues() {
  const { place } = state, isBus = place < BUSES;
  const cells = (rule) => (isBus ? [fixed(now(rule, "price", BUSES)[place])] : gateCells(rule, place - BUSES));
  const header = isBus ? ["Price"] : ["Flow MW", "Loading", "Shadow price"];
  fillTable("values", [`${placeName(place)} in this hour`, ...header], chosen().map((rule) => [rule.name, ...cells(rule)]));
}

function showPlace(place = state.place) {
  element("place").value = state.place = place;
  showValues();
  const [name, title, width, column] = place < BUSES ? ["price", "Price", BUSES, place] : ["flow_mw", "Flow MW", GATES, place - BUSES];
  return drawChart("series", title, Array.from(kept), (rule, _, at) => rule.series[name][at * width + column]);
}

function showHour(at = state.at) {
  element("hour").value = state.at = Math.max(0, Math.min(at, kept.length - 1));
  const step = kept[state.at], scale = priceScale(), { replication, point } = document.body.dataset;
  element("now").textContent = `Hour ${hours[step]}${seconds ? `, ${date(step)}${data.zone}` : ""}`;
  showValues();
  for (const id of ["series", "timeline"]) if (element(id).data) Plotly.relayout(id, { shapes: cursor() });
  return Promise.all(chosen().map((rule, side) => {
    for (const [id, columns] of Object.entries({ totals: TOTALS, relief: RELIEF, "real-time": REAL_TIME })) {
      const names = Object.keys(columns);
      if (names[0] in rule.series) fillTable(`${id}-${side}`, Object.values(columns), [names.map((name) => fixed(rule.series[name][step]))]);
    }
    for (const [name, header] of Object.entries(LISTS)) {
      if (name in rule.series) fillList(`${name}-${side}`, now(rule, name, data.rows * header.length), header);
    }
    const loading = now(rule, "loading", GATES), worth = now(rule, "shadow_price", GATES);
    const loaded = range(GATES).filter((gate) => loading[gate] > 0)
      .sort((one, other) => loading[other] - loading[one] || (worth[other] || 0) - (worth[one] || 0)).slice(0, SHOWN_ROWS);
    const rows = loaded.map((gate) => [made("button", data.gates[gate], () => showPlace(BUSES + gate)), ...gateCells(rule, gate)]);
    fillTable(`loaded-${side}`, ["Most loaded", "Flow MW", "Loading", "Shadow price"], rows);
    element(`explain-${side}`).textContent = `tieline explain ${quoted(FOLDER)} --hour ${hours[step]} --rule ${quoted(rule.name)}`
      + (+replication ? ` --replication ${replication}` : "") + (+point ? ` --point ${point}` : "");
    return drawMap(side, rule, scale);
  }));
}

function dearestHours() {
  const [one, other] = chosen().map((rule) => rule.series), measure = element("measure").value;
  const worth = Array.from(kept, (step) => (measure === "spread" ? Math.abs(one.social_cost[step] - other.social_cost[step]) : one[measure][step]));
  return range(kept.length).filter((at) => !Number.isNaN(worth[at])).sort((a, b) => worth[b] - worth[a]).slice(0, DEAREST);
}

function showMeasure() {
  const buttons = dearestHours().map((at) => made("button", String(when(kept[at])), () => showHour(at)));
  element("dearest").replaceChildren(...buttons);
  const name = element("measure").value === "mean_price" ? "mean_price" : "social_cost";
  return drawChart("timeline", TOTALS[name], range(hours.length), (rule, step) => rule.series[name][step]);
}

function nearest(step) {
  const distance = (at) => Math.abs(hours[kept[at]] - hours[step]);
  return range(kept.length).reduce((best, at) => (distance(at) < distance(best) ? at : best));
}

const showAll = () => Promise.all([showHour(), showPlace(), showMeasure()]);
for (const side of [0, 1]) {
  element(`rule-${side}`).append(...data.rules.map((rule, at) => new Option(rule.name, at)));
  element(`rule-${side}`).addEventListener("change", showAll);
}
element("rule-1").value = data.baseline || Math.min(1, data.rules.length - 1);
for (const place of range(BUSES + GATES)) element("place").append(new Option(placeName(place), place));
element("hour").max = kept.length - 1;
state.at = dearestHours()[0] ?? 0;
await showAll();

// Dragging sends more events than a large grid can be drawn for, so only the latest is.
let waiting;
element("hour").addEventListener("input", (event) => {
  clearTimeout(waiting);
  waiting = setTimeout(() => showHour(+event.target.value));
});
element("earlier").addEventListener("click", () => showHour(state.at - 1));
element("later").addEventListener("click", () => showHour(state.at + 1));
element("place").addEventListener("change", (event) => showPlace(+event.target.value));
element("measure").addEventListener("change", showMeasure);
for (const side of [0, 1]) element(`map-${side}`).on("plotly_click", ({ points }) => showPlace(points[0].customdata));
element("series").on("plotly_click", ({ points }) => showHour(points[0].pointIndex));
element("timeline").on("plotly_click", ({ points }) => showHour(nearest(points[0].pointIndex)));
document.body.dataset.ready = "true";
