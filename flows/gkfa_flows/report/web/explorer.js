// The network with its controls and its side panel.

const PANELS = { node: aboutNode, edge: aboutEdge, link: aboutLink, driver: aboutDriver };
let explorers = 0;

class Explorer {
  constructor(place, views) {
    this.views = views;
    const labelled = (tag, label, properties, ...children) => element(tag, { ariaLabel: label, ...properties }, children);
    const slid = () => ((this.moved = true), this.update());
    const box = () => element("input", { type: "checkbox", onchange: () => this.update() });
    this.suggestions = element("datalist", { id: `nodes-${explorers++}` });
    this.search = labelled("input", "Find a node", { type: "search", placeholder: "Find a node", onchange: () => this.find() });
    this.search.setAttribute("list", this.suggestions.id);
    this.mode = labelled("select", "Choose edges by", { onchange: () => (this.setSlider(), slid()) }, new Option("Probability at least"), new Option("False discovery rate at most"));
    this.slider = labelled("input", "Threshold", { type: "range", step: 0.01, oninput: slid });
    this.chooser = element("select", { onchange: () => this.open(this.chooser.selectedIndex) }, views.map((view) => new Option(view.title)));
    this.boxes = { links: box(), drivers: box() };
    [this.value, this.verdict, this.key, this.aside] = ["output", "p", "div", "aside"].map((tag) => element(tag));
    this.canvas = element("div", { className: "map", role: "img", ariaLabel: "The network. The lists beside it hold the same edges." });
    place.append(
      element("div", { className: "controls" }, views.length > 1 && element("label", {}, "Recording", this.chooser)),
      this.verdict,
      element(
        "div",
        { className: "controls" },
        [this.search, this.suggestions, this.mode, element("label", {}, this.slider, this.value)],
        element("label", {}, this.boxes.links, "Same-time links"),
        element("label", {}, this.boxes.drivers, "Unrecorded drivers"),
      ),
      this.key,
      element("div", { className: "explorer" }, this.canvas, this.aside),
    );
    this.open(0);
  }

  open(at, choice = null) {
    this.view = this.views[at];
    const { network, verdict } = this.view;
    [this.names, this.edges, this.links] = [network.names, records(network.edges), records(network.links)];
    [this.chooser.selectedIndex, this.verdict.textContent, this.verdict.hidden] = [at, verdict, !verdict];
    this.suggestions.replaceChildren(...this.names.map((name) => new Option("", name)));
    for (const [name, box] of Object.entries(this.boxes)) {
      box.parentElement.hidden = !(name === "links" ? this.links : network.drivers).length;
      box.checked = !network.edges.true; // a gold standard says nothing of them
    }
    [this.mode.selectedIndex, this.mode.options[1].disabled, this.moved] = [0, !network.edges.fdr, false];
    this.setSlider();
    Plotly.purge(this.canvas);
    this.map = new NetworkMap(this.canvas, network, (clicked) => this.choose(clicked));
    this.choice = choice;
    this.update();
    this.describe();
  }

  /** Put the slider where the result's own selection ends. */
  setSlider() {
    const last = this.edges.findLast((edge) => edge.selected);
    const usual = this.edges.every((edge) => edge.selected === edge.probability > 0.5);
    const least = usual ? 0.5 : Math.floor(100 * (last?.probability ?? 1)) / 100;
    const [min, max, value] = this.mode.selectedIndex ? [0.01, 0.5, Math.ceil(100 * (last?.fdr ?? 0.1)) / 100] : [0.02, 1, least];
    Object.assign(this.slider, { min, max, value });
  }

  update() {
    const cut = this.slider.valueAsNumber;
    const byRate = this.mode.selectedIndex === 1;
    const passes = (edge) => (!this.moved ? edge.selected : byRate ? edge.fdr <= cut : edge.probability >= cut);
    const called = this.edges.filter(passes);
    const missed = this.edges.filter((edge) => edge.true && !passes(edge)).map((edge) => ({ ...edge, look: "missed" }));
    this.least = byRate ? (called.at(-1)?.probability ?? 1) : cut;
    this.shown = {
      edges: [...called, ...missed],
      links: this.links.filter((link) => this.boxes.links.checked && link.probability >= this.least),
      drivers: this.boxes.drivers.checked ? this.view.network.drivers.map((driver, index) => ({ ...driver, index })) : [],
    };
    const wrong = called.reduce((sum, edge) => sum + 1 - edge.probability, 0);
    const expected = this.view.network.edges.fdr && called.length ? `, about ${number(wrong, 2)} false` : "";
    this.value.textContent = `${chance(cut)}: ${plural(called.length, "edge")}${expected}`;
    const counted = (label, items, mark) => ({ ...mark, label: items.length ? `${label} (${items.length.toLocaleString("en")})` : "" });
    this.key.replaceChildren(
      legend([
        ...Object.entries(LOOKS).map(([look, [colour, dash, head]]) => counted(look, this.shown.edges.filter((edge) => edge.look === look), { colour, dash, head })),
        counted("same-time link", this.shown.links, { kind: "bars", colour: COLOURS.link }),
        counted("unrecorded driver", this.shown.drivers, { kind: "diamonds", colour: COLOURS.driver }),
      ]),
    );
    this.draw();
    if (!this.choice) this.describe();
  }

  /** A chosen pair is drawn even if it does not pass. */
  draw() {
    const { choice } = this;
    const shown = { ...this.shown };
    const list = { edge: "edges", link: "links" }[choice?.type];
    if (list && !shown[list].some((pair) => pair.index === choice.index)) shown[list] = [...shown[list], this[list][choice.index]];
    this.map.show(shown, choice);
  }

  describe() {
    const { choice } = this;
    const back = element("button", { className: "back", onclick: () => this.choose(null, true) }, "Whole network");
    clear(this.aside);
    this.aside.append(element("div", {}, choice ? [back, PANELS[choice.type](this, choice.index)] : overview(this)));
    this.aside.scrollTop = 0;
    plotWaiting(this.aside);
  }

  choose(choice, zoom = false) {
    this.choice = choice;
    const around = ({ type, index }) => {
      const pairs = type === "node" ? this.shown.edges.filter((edge) => edge.source === index || edge.target === index) : [this[`${type}s`][index]];
      return [...(type === "node" ? [index] : []), ...pairs.flatMap((pair) => [pair.source, pair.target])];
    };
    if (zoom) this.map.aim(choice && around(choice));
    this.draw();
    this.describe();
    // On a phone the panel is below the network, and its first lines must come into view.
    const hidden = this.aside.getBoundingClientRect().top + 140 - innerHeight;
    if (hidden > 0) scrollBy(0, hidden);
    else if (this.aside.getBoundingClientRect().top < 0) this.aside.scrollIntoView();
  }

  find() {
    const text = this.search.value.trim();
    const wanted = text.toLowerCase();
    const tests = [(name) => name === text, (name) => name.toLowerCase() === wanted, (name) => name.toLowerCase().includes(wanted)];
    const index = tests.map((test) => this.names.findIndex(test)).find((at) => at >= 0);
    this.choose(text && index !== undefined ? { type: "node", index } : null, true);
    if (index === undefined) this.aside.prepend(element("p", { className: "warning", role: "alert" }, `No node's name has “${text}”.`));
  }

  nodeButton(index) {
    return button(this.names[index], () => this.choose({ type: "node", index }, true));
  }

  pairTable(pairs, type = "edge") {
    const row = ({ source, target, index, probability }) => [
      button(`${this.names[source]} ${type === "edge" ? "→" : "with"} ${this.names[target]}`, () => this.choose({ type, index }, true)),
      chance(probability),
    ];
    const place = element("div", {}, table([type, "probability"], pairs.slice(0, MOST_LISTED).map(row)));
    const all = () => place.replaceChildren(table([type, "probability"], pairs.map(row)));
    if (pairs.length > MOST_LISTED) place.append(button(`All ${pairs.length.toLocaleString("en")}`, all));
    return place;
  }

  duration(time) {
    const { name, size } = this.view.details.time_unit;
    return `${number(time / size, 2)} ${name || "time units"}`;
  }
}
