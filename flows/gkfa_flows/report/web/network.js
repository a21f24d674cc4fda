// The network as Plotly traces. A choice is { type: "node" | "edge" | "link" | "driver", index }.

const MOST_LABELS = 60;
const ALONG = [0.2, 0.35, 0.5, 0.65, 0.8]; // where on a line a click is taken
const BEND = 0.12; // of an edge whose reverse is drawn too, or that is long and might hide shorter ones
const LONG = 2;
const FADED = 0.16;

class NetworkMap {
  constructor(place, network, onchoice) {
    Object.assign(this, { place, network, onchoice });
    const points = [...network.places, ...network.drivers.map((driver) => driver.place)];
    this.whole = rangesAround(points, 0.5);
    this.ranges = this.whole;
  }

  /** Draw these edges, links and drivers. What does not touch the `choice` fades. */
  async show(shown, choice) {
    Object.assign(this, { shown, choice });
    const axis = (range) => ({ visible: false, range: [...range] });
    const layout = {
      margin: { l: 0, r: 0, t: 0, b: 0 },
      font: FONT,
      showlegend: false,
      dragmode: "pan",
      hovermode: "closest",
      hoverdistance: 24,
      xaxis: axis(this.ranges[0]),
      yaxis: { ...axis(this.ranges[1]), scaleanchor: "x" },
      modebar: { bgcolor: "#ffffffcc", color: "#4d5766" },
    };
    const whole = { name: "whole", title: "Show all", icon: Plotly.Icons.home, click: () => (this.aim(null), this.show(this.shown, this.choice)) };
    const config = { responsive: true, displaylogo: false, displayModeBar: true, doubleClick: false, showTips: false, typesetMath: false };
    await Plotly.react(this.place, this.traces(), layout, { ...config, modeBarButtons: [["zoomIn2d", "zoomOut2d", whole]] });
    if (this.listening) return;
    this.listening = true;
    this.place.on("plotly_click", ({ points: [point] }) => this.onchoice({ type: point.data.meta, index: point.customdata }));
    this.place.on("plotly_relayout", () => {
      this.ranges = [this.place.layout.xaxis.range, this.place.layout.yaxis.range];
      this.show(this.shown, this.choice);
    });
  }

  /** Have the next `show` bring these nodes into view, or all. */
  aim(nodes) {
    const few = this.network.names.length <= MOST_LABELS;
    this.ranges = !nodes || few ? this.whole : rangesAround(nodes.map((node) => this.network.places[node]), 1.2);
  }

  touches(type, pair) {
    const { choice } = this;
    if (!choice) return true;
    if (choice.type === "node") return pair.source === choice.index || pair.target === choice.index;
    return choice.type === type && choice.index === pair.index;
  }

  traces() {
    const { names, places } = this.network;
    const { edges, links, drivers } = this.shown;
    const inView = names.map((_, node) => node).filter((node) => places[node].every((at, axis) => at >= this.ranges[axis][0] && at <= this.ranges[axis][1]));
    const room = Math.sqrt((this.place.clientWidth * this.place.clientHeight) / Math.max(inView.length, 1));
    const scale = Math.min(Math.max(room / 70, 0.35), 1.1);
    const targets = names.map(() => 0);
    for (const edge of edges) targets[edge.source] += edge.look !== "missed";
    const sizes = targets.map((count) => scale * Math.min(9 + 3.5 * Math.sqrt(count), 34));
    const drawn = new Set(edges.map((edge) => `${edge.source} ${edge.target}`));
    const path = (pair, bent) => curve(places[pair.source], places[pair.target], bent ? BEND : 0);
    const long = ({ source, target }) => Math.hypot(...places[source].map((at, axis) => at - places[target][axis])) > LONG;
    const pathOf = (edge) => path(edge, long(edge) || drawn.has(`${edge.target} ${edge.source}`));
    const traces = [];
    for (const near of [false, true]) {
      const opacity = near ? 1 : FADED;
      const some = (type, pairs) => pairs.filter((pair) => this.touches(type, pair) === near);
      traces.unshift(lines(some("link", links).map((link) => path(link)), { color: COLOURS.link, width: 9 * scale }, opacity));
      for (const [look, [color, dash, head]] of Object.entries(LOOKS)) {
        const group = some("edge", edges).filter((edge) => edge.look === look);
        const paths = group.map(pathOf);
        const width = (near && this.choice ? 2.4 : 1.7) * scale;
        const pattern = { solid: "solid", dash: "6px,3px", dot: "2px,3px", dashdot: "8px,3px,2px,3px" }[dash];
        traces.push(lines(paths, { color, dash: pattern, width, shape: "spline" }, opacity));
        traces.push(heads(paths, group.map((edge) => sizes[edge.target] / 2 + 1), head, color, 11 * scale, opacity));
      }
    }
    for (const driver of drivers) {
      const chosen = this.choice?.type === "driver" && this.choice.index === driver.index;
      const paths = driver.nodes.map((node) => [driver.place, places[node]]);
      traces.unshift(lines(paths, { color: COLOURS.driver, dash: "2px,3px", width: 1.5 }, chosen || !this.choice ? 1 : FADED));
    }
    const joined = new Set(edges.flatMap((e) => [`${e.source} ${e.target}`, `${e.target} ${e.source}`]));
    const lone = links.filter((link) => !joined.has(`${link.source} ${link.target}`));
    const label = (pair, sign) => inert(`${names[pair.source]} ${sign} ${names[pair.target]}: ${chance(pair.probability)}`);
    traces.push(
      handles("link", lone, (link) => path(link), (link) => label(link, "with")),
      handles("edge", edges, pathOf, (edge) => label(edge, "→")),
      this.nodes(inView, sizes, room),
      {
        meta: "driver",
        x: drivers.map((driver) => driver.place[0]),
        y: drivers.map((driver) => driver.place[1]),
        customdata: drivers.map((driver) => driver.index),
        mode: "markers",
        marker: { symbol: "diamond", size: 16, color: COLOURS.driver },
        hovertext: "unrecorded driver",
        hoverinfo: "text",
      },
    );
    return traces.filter((trace) => trace.x.length);
  }

  /** Where names would crowd, only the chosen nodes and the hubs have them. */
  nodes(inView, sizes, room) {
    const { names, places, drivers } = this.network;
    const { choice } = this;
    const touching = [...this.shown.edges.filter((e) => this.touches("edge", e)), ...this.shown.links.filter((l) => this.touches("link", l))];
    const near = new Set(choice?.type === "driver" ? drivers[choice.index].nodes : touching.flatMap((pair) => [pair.source, pair.target]));
    const chosen = choice?.type === "node" ? choice.index : -1;
    const strong = (node) => !choice || near.has(node) || node === chosen;
    const rank = (node) => sizes[node] + 100 * strong(node) + 200 * (node === chosen);
    const named = new Set([...inView].sort((a, b) => rank(b) - rank(a)).slice(0, room > 45 ? inView.length : this.place.clientWidth / 25));
    const above = names.map(() => 0); // how steeply a node's edges arrive from above, where its name would hide them
    for (const { source, target } of this.shown.edges) {
      const rise = Math.sin(Math.atan2(places[source][1] - places[target][1], places[source][0] - places[target][0]));
      above[target] += rise;
      above[source] -= rise / 3;
    }
    return {
      meta: "node",
      x: places.map((place) => place[0]),
      y: places.map((place) => place[1]),
      customdata: names.map((_, node) => node),
      mode: "markers+text",
      text: names.map((name, node) => (named.has(node) ? inert(shorten(name)) : "")),
      textposition: above.map((each) => (each > 0.2 ? "bottom center" : "top center")),
      textfont: { color: names.map((_, node) => (strong(node) ? COLOURS.ink : "#7b838f")), shadow: "0 0 2px #fff, 0 0 2px #fff, 0 0 2px #fff" },
      hovertext: names.map(inert),
      hoverinfo: "text",
      marker: {
        size: sizes,
        opacity: 1,
        color: names.map((_, node) => (node === chosen ? COLOURS.orange : strong(node) ? "#46505e" : "#d5dae1")),
        line: { color: "#ffffff", width: 0.5 },
      },
    };
  }
}

function rangesAround(points, margin) {
  return [0, 1].map((axis) => {
    const values = points.map((point) => point[axis]);
    const [low, high] = [Math.min(...values), Math.max(...values)];
    return [low - margin - 0.04 * (high - low), high + margin + 0.04 * (high - low)];
  });
}

function curve([x0, y0], [x1, y1], bend) {
  return [0, ...ALONG, 1].map((t) => {
    const aside = 4 * bend * t * (1 - t);
    return [x0 + t * (x1 - x0) + aside * (y1 - y0), y0 + t * (y1 - y0) - aside * (x1 - x0)];
  });
}

function lines(paths, line, opacity) {
  const along = (axis) => paths.flatMap((path) => [...path.map((point) => point[axis]), null]);
  return { x: along(0), y: along(1), mode: "lines", line, opacity, hoverinfo: "skip" };
}

function heads(paths, standoffs, head, color, size, opacity) {
  const ends = paths.map((path) => path.slice(-2));
  return {
    x: ends.map(([, end]) => end[0]),
    y: ends.map(([, end]) => end[1]),
    mode: "markers",
    opacity,
    hoverinfo: "skip",
    marker: {
      symbol: head === "bar" ? "line-ew" : "arrow",
      angle: ends.map(([from, to]) => (Math.atan2(to[0] - from[0], to[1] - from[1]) * 180) / Math.PI),
      standoff: standoffs.map((each) => each + 2 * (head === "bar")),
      size,
      color,
      line: { color, width: head === "bar" ? size / 4 : 0 },
    },
  };
}

/** Unseen points along each line, since Plotly takes clicks on points alone. */
function handles(type, pairs, pathOf, labelOf) {
  const each = (valueOf) => pairs.flatMap((pair) => [...Array(ALONG.length).fill(valueOf(pair)), null]);
  const inner = pairs.map((pair) => pathOf(pair).slice(1, -1));
  return {
    ...lines(inner, { width: 0, color: COLOURS.ink }, 1),
    meta: type,
    customdata: each((pair) => pair.index),
    hovertext: each(labelOf),
    hoverinfo: "text",
  };
}
