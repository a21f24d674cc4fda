// The charts of charts.py, by Plotly.

const FONT = { family: "system-ui, sans-serif", size: 11, color: "#1c2430" };
const SIGNED_SCALE = [[0, "#b2182b"], [0.5, "#ffffff"], [1, "#2166ac"]];
const PROBABILITY_SCALE = [[0, "#ffffff"], [1, "#000000"]];
const MOST_TICKS = 15;
const SYMBOLS = { points: "●", diamonds: "◆", crosses: "✕" };
const waiting = new WeakMap(); // a plot's panel, until its element is in the page and has a size

/** Plotly reads some HTML in every text. */
const inert = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function traceOf({ kind, x, y, colour, label = "", dash = "solid", base, spread }) {
  const trace = { x, y, name: inert(label), hoverinfo: label ? "x+y+name" : "x+y" };
  if (kind === "bars") return { ...trace, type: "bar", base, marker: { color: colour } };
  if (kind === "band") {
    const known = x.map((_, at) => at).filter((at) => y[at] !== null && base[at] !== null);
    const back = [...known].reverse();
    return {
      x: [...known, ...back].map((at) => x[at]),
      y: [...known.map((at) => y[at]), ...back.map((at) => base[at])],
      mode: "none",
      fill: "toself",
      fillcolor: `${colour}33`,
      hoverinfo: "skip",
    };
  }
  if (kind in SYMBOLS) {
    const [symbol, size] = { points: ["circle", x.length > 200 ? 3 : 5], diamonds: ["diamond", 7], crosses: ["x", 10] }[kind];
    return { ...trace, mode: "markers", marker: { color: colour, symbol, size } };
  }
  return {
    ...trace,
    mode: spread ? "lines+markers" : "lines",
    line: { color: colour, dash, width: 1.6, shape: kind === "steps" ? "vh" : "linear" },
    error_y: { visible: Boolean(spread), array: spread ?? [], thickness: 0.8, width: 0, color: colour },
  };
}

function plotPanel(place, panel) {
  const axis = (label = "") => ({
    title: { text: inert(label), standoff: 4 },
    automargin: true,
    gridcolor: "#eef0f3",
    zerolinecolor: "#d5dae1",
    exponentformat: "e",
  });
  const [xaxis, yaxis] = [axis(panel.xlabel), axis(panel.ylabel)];
  const traces = panel.marks.map(traceOf);
  const ticks = (labels, tickvals = labels.map((_, at) => at)) => ({ tickvals, ticktext: labels.map(inert) });
  if (panel.log) xaxis.type = "log";
  if (panel.ticks) Object.assign(xaxis, ticks(panel.ticks[1], panel.ticks[0]));
  if (panel.ylim) yaxis.range = panel.ylim;
  if (panel.heatmap) {
    const { values, signed, limit, sources, targets } = panel.heatmap;
    const frame = { showgrid: false, zeroline: false, showline: true, mirror: true, linecolor: "#8a919c" };
    const named = targets.length <= MOST_TICKS;
    Object.assign(xaxis, frame, ticks(named ? targets : []));
    Object.assign(yaxis, frame, ticks(named ? sources : []), { autorange: "reversed" });
    traces.push({
      type: "heatmap",
      z: values,
      zmin: signed ? -limit : 0,
      zmax: limit,
      colorscale: signed ? SIGNED_SCALE : PROBABILITY_SCALE,
      colorbar: { thickness: 8, outlinewidth: 0 },
      text: sources.map((source) => targets.map((target) => inert(`${source} → ${target}`))),
      hoverinfo: "text+z",
    });
  }
  const layout = {
    title: { text: inert(panel.title ?? ""), font: { size: 12 } },
    margin: { l: 40, r: 8, t: panel.title ? 26 : 8, b: 34 },
    font: FONT,
    showlegend: false,
    barmode: "overlay",
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // a finger must be able to scroll
    xaxis,
    yaxis,
  };
  Plotly.newPlot(place, traces, layout, { displayModeBar: false, responsive: true, showTips: false, typesetMath: false });
}

/** One entry for each label among `marks`. */
function legend(marks) {
  const entries = new Map(marks.filter((mark) => mark.label).map((mark) => [mark.label, mark]));
  const entry = ({ kind, colour, dash, label, head = "" }) => {
    const swatch = element("i", {}, SYMBOLS[kind]);
    const style = { dash: "dashed", dot: "dotted", dashdot: "double" }[dash] ?? "solid";
    if (kind in SYMBOLS) swatch.style.color = colour;
    else if (kind === "band" || kind === "bars") swatch.style.borderTop = `9px solid ${colour}${kind === "band" ? "44" : ""}`;
    else swatch.style.borderTop = `3px ${style} ${colour}`;
    if (head === "bar") swatch.style.cssText += `border: 0; border-right: 3px solid ${colour}; height: 11px; background: linear-gradient(${colour} 0 0) center / 100% 3px no-repeat`;
    return element("span", {}, swatch, label);
  };
  return element("div", { className: "legend" }, [...entries.values()].map(entry));
}

/** A chart's elements. `plotWaiting` draws them, once they are in the page. */
function chart(panels, columns = 1) {
  const plots = panels.map((panel) => {
    const place = element("div", { className: "plot" });
    waiting.set(place, panel);
    return place;
  });
  const grid = element("div", { className: columns > 1 ? "panels narrow" : "panels" }, plots);
  grid.style.setProperty("--columns", Math.min(columns, panels.length));
  return [legend(panels.flatMap((panel) => panel.marks)), grid];
}

function plotWaiting(within) {
  for (const place of within.isConnected ? within.querySelectorAll(".plot") : []) {
    if (waiting.has(place)) plotPanel(place, waiting.get(place));
    waiting.delete(place);
  }
}

/** Empty an element, and let go of its plots. */
function clear(place) {
  place.querySelectorAll(".js-plotly-plot").forEach((plot) => Plotly.purge(plot));
  place.replaceChildren();
}
