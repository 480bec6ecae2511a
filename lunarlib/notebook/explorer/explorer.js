// The explorer's controls and plot. A user's text reaches the page only as text nodes.

const AXES = {
  time: "Time (UTC)",
  phase_deg: "Phase angle (deg)",
  observer_lon_deg: "Libration in longitude (deg)",
  observer_lat_deg: "Libration in latitude (deg)",
};
const SYMBOLS = {
  circle: "●", square: "■", triangle: "▲", inverted_triangle: "▼", diamond: "◆", star: "★",
  plus: "✚", hex: "⬢", square_pin: "✖", triangle_pin: "▲", triangle_dot: "▲", hex_dot: "⬢",
  diamond_dot: "◆",
};

function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

const line = (...children) => element("div", {className: "line"}, ...children);
const button = (text, onclick) => element("button", {type: "button", onclick}, text);
const checkbox = (checked, onchange) => element("input", {type: "checkbox", checked, onchange});
const unpack = (text, Type) => new Type(Uint8Array.from(atob(text), c => c.charCodeAt(0)).buffer);

// Decode a record. Each series keeps, in `views`, the index in time of each of its points.
function decode(record) {
  record.x = {time: Float64Array.from(record.time, time => Date.parse(time))};
  for (const name of Object.keys(AXES).slice(1)) record.x[name] = unpack(record[name], Float32Array);
  record.excluded = new Map();  // view -> band, or "" for all of them -> reason
  for (const series of record.series) {
    const ratio = unpack(series.ratio, Float32Array), codes = unpack(series.flag, Uint8Array);
    series.record = record;
    series.views = [...ratio.keys()].filter(view => Number.isFinite(ratio[view]));
    series.ratio = series.views.map(view => ratio[view]);
    series.flag = series.views.map(view => record.flags[codes[view]]);
    const usable = series.ratio.filter((_, i) => !series.flag[i]);
    const sorted = Float64Array.from(usable.length ? usable : series.ratio).sort();
    series.median = (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
    // What this run excluded stays in the list, so that the saved file can replace the run's.
    series.flag.forEach((flag, i) => {
      if (flag === "excluded") exclude(series, i, series.band, "excluded in an earlier run");
    });
  }
}

function exclude(series, i, band, reason) {
  const all = series.record.excluded, view = series.views[i];
  if (!band || !all.has(view)) all.set(view, new Map());
  if (!all.get(view).has("")) all.get(view).set(band, reason);
}

function restore(series, i) {
  const bands = series.record.excluded.get(series.views[i]);
  bands?.delete("");
  bands?.delete(series.band);
}

function isExcluded(series, i) {
  const bands = series.record.excluded.get(series.views[i]);
  return Boolean(bands?.has("") || bands?.has(series.band));
}

function exclusions(records) {
  return records.flatMap(record => [...record.excluded].sort((a, b) => a[0] - b[0]).flatMap(
    ([view, bands]) => [...bands].map(([band, why]) => [record.time[view], band, why, record.sensor])
  ));
}

function csv(rows) {
  const cell = text => {
    const inert = /^\s*[=+\-@]/.test(text) ? `'${text}` : text;  // not a spreadsheet's formula
    return /[",;\r\n]/.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert;
  };
  return [["time", "band", "reason", "sensor"], ...rows].map(r => `${r.map(cell)}\n`).join("");
}

function download(name, text) {
  const href = URL.createObjectURL(new Blob([text], {type: "text/csv;charset=utf-8"}));
  element("a", {href, download: name}).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

function describe(series, i) {
  const {record} = series, view = series.views[i];
  const flag = isExcluded(series, i) ? "excluded" : series.flag[i] || "none";
  return [
    `${record.sensor}, band ${series.band}${series.side && `, ${series.side}`}`,
    record.time[view].replace(/\.\d+/, ""),
    `phase ${record.x.phase_deg[view].toFixed(2)}°, ratio ${series.ratio[i].toFixed(4)}`,
    `flag: ${flag}`,
  ];
}

function explore(Bokeh, root, {records, many, style}) {
  records.forEach(decode);
  const everySeries = records.flatMap(record => record.series);
  const area = element("div", {className: "plot"});
  const status = element("div", {className: "hint", role: "status"});
  const against = element("select", {onchange: draw, ariaLabel: "Against"},
    ...Object.entries(AXES).map(([value, text]) => element("option", {value}, text)));
  const flagged = checkbox(true, refresh), relative = checkbox(false, draw);
  const reason = element("input", {type: "text", placeholder: "Reason", ariaLabel: "Reason"});
  const actions = [
    button("Exclude views", () => apply((s, i) => exclude(s, i, "", reason.value))),
    button("Exclude these bands only", () => apply((s, i) => exclude(s, i, s.band, reason.value))),
    button("Restore", () => apply(restore)),
  ];
  const save = button("Save exclude.csv", () => download("exclude.csv", csv(exclusions(records))));
  let shown = Promise.resolve();

  function bandChoices(record) {
    const boxes = new Map(), away = series => Math.abs(series.nm - everySeries[0].nm);
    const [nearest] = [...record.series].sort((a, b) => away(a) - away(b));
    const labels = record.series.flatMap(series => {
      const known = boxes.has(series.band);
      if (!known) boxes.set(series.band, checkbox(!many || series === nearest, refresh));
      series.box = boxes.get(series.band);
      series.box.style.accentColor = series.colour;
      const title = series.nm ? `${series.nm} nm` : "";
      return known ? [] : [element("label", {title}, series.box, series.band)];
    });
    const toggle = button("All or none", () => {
      const on = [...boxes.values()].some(box => !box.checked);
      boxes.forEach(box => { box.checked = on; });
      refresh();
    });
    const name = element("b", {}, `${SYMBOLS[record.marker]} ${record.sensor}`);
    const about = element("span", {}, name, ` (${record.kind}, over ${record.model})`);
    return line(about, ...labels, ...(labels.length ? [toggle] : ["no ratios"]));
  }

  function selection() {
    return everySeries.filter(series => series.box.checked).flatMap(series =>
      Array.from(series.renderer.data_source.selected.indices, k => [series, series.drawn[k]]));
  }

  function report() {
    const points = selection(), rows = exclusions(records).length;
    for (const action of actions) action.disabled = !points.length;
    save.disabled = !rows;
    const one = points.length === 1 ? `: ${describe(...points[0]).join("; ")}` : "";
    status.textContent = `${points.length} selected${one}. ${rows} in the list to exclude.`;
  }

  function apply(change) {
    for (const point of selection()) change(...point);
    refresh();
  }

  // Put the chosen points in the plot, and keep its zoom.
  function refresh() {
    for (const series of everySeries) {
      const {record, renderer} = series, scale = relative.checked ? series.median : 1;
      const marked = i => series.flag[i] || isExcluded(series, i);
      const wanted = i => flagged.checked || !marked(i);
      const size = (record.time.length > 300 ? 5 : 8) * (record.marker === "star" ? 1.5 : 1);
      const drawn = series.drawn = series.box.checked ? [...series.views.keys()].filter(wanted) : [];
      renderer.data_source.selected.indices = [];
      renderer.data_source.data = {
        x: Float64Array.from(drawn, i => record.x[against.value][series.views[i]]),
        y: Float64Array.from(drawn, i => series.ratio[i] / scale),
        marker: drawn.map(i =>
          isExcluded(series, i) ? "circle_x" : series.flag[i] ? "x" : record.marker),
        size: Float32Array.from(drawn, i => marked(i) ? 10 : size),
        fill: Float32Array.from(drawn, i => isExcluded(series, i) ? 0 : 0.75),
      };
    }
    report();
  }

  function tooltip(source, {index}) {
    const series = everySeries.find(series => series.renderer.data_source === source);
    const rows = describe(series, series.drawn[index]).map(text => element("div", {}, text));
    return element("div", {className: "lunarlib-view", style: "color: #222; margin: 2px"}, ...rows);
  }

  function draw() {
    const select = new Bokeh.BoxSelectTool(), wheel = new Bokeh.WheelZoomTool();
    const zoom = new Bokeh.BoxZoomTool(), hover = new Bokeh.HoverTool({tooltips: tooltip, limit: 1});
    const plot = Bokeh.Plotting.figure({
      tools: [zoom, "pan", wheel, select, "lasso_select", "tap", "reset", hover],
      x_axis_type: against.value === "time" ? "datetime" : "linear",
      x_axis_label: AXES[against.value],
      y_axis_label: `Measured / model${relative.checked ? ", over its median" : ""}`,
      sizing_mode: "stretch_both",
      toolbar_location: "above",
      output_backend: many ? "webgl" : "canvas",
    });
    Object.assign(plot.toolbar, {logo: null, active_drag: zoom});
    for (const axis of [...plot.xaxes, ...plot.yaxes]) axis.axis_label_text_font_style = "normal";
    plot.xaxes[0].ticker.desired_num_ticks = root.clientWidth < 500 ? 3 : 6;
    for (const series of everySeries) {
      const data = {x: [], y: [], marker: [], size: [], fill: []};
      const source = new Bokeh.ColumnDataSource({data});
      series.renderer = plot.scatter({field: "x"}, {field: "y"}, {
        source, marker: {field: "marker"}, size: {field: "size"},
        color: series.colour, fill_alpha: {field: "fill"},
      });
      source.selected.properties.indices.change.connect(report);
    }
    refresh();
    shown = shown.then(async old => {
      old?.remove();
      return root.view = await Bokeh.Plotting.show(plot, area);
    });
  }

  root.dataset.lmSuppressShortcuts = "true";  // typing a reason must not command JupyterLab
  const kinds = [...new Set(records.map(record => record.kind))].join(" and ");
  root.replaceChildren(
    element("style", {}, style),
    line(element("b", {}, "Measured over model."), `Input: ${kinds}`),
    ...records.map(bandChoices),
    line(
      against,
      element("label", {}, flagged, "Show flagged (×) and excluded (⊗)"),
      element("label", {}, relative, "Divide by each band's median"),
    ),
    area,
    element("div", {className: "hint"},
      "Hover to identify a view, and drag to zoom. Click a point, or use the box or the lasso, to " +
      "select. The saved file is for lunarlib compare --exclude."),
    line(reason, ...actions, save),
    status,
  );
  draw();
}
