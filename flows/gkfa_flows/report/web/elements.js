// Elements and words. A string always becomes a text node, so no name can become markup.

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.flat(Infinity).filter((child) => child));
  return made;
}

const paragraph = (...parts) => element("p", {}, parts);
const hint = (text) => element("p", { className: "hint" }, text);
const heading = (text) => element("h4", {}, text);
const button = (text, onclick) => element("button", { type: "button", onclick }, text);

function table(header, rows) {
  const cells = (tag, row) => row.map((cell, at) => element(tag, { className: at ? "" : "label" }, cell));
  return element(
    "table",
    {},
    element("thead", {}, element("tr", {}, cells("th", header))),
    element("tbody", {}, rows.map((row) => element("tr", {}, cells("td", row)))),
  );
}

const number = (value, digits = 3) => String(Number(value.toPrecision(digits)));
const signed = (value) => (value > 0 ? "+" : "") + number(value);
const chance = (value) => value.toFixed(2);
const plural = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
const shorten = (name) => (name.length > 18 ? `${[...name].slice(0, 17).join("")}…` : name);

/** A table's columns as rows, each with its `index`. */
function records(columns) {
  const names = Object.keys(columns);
  return columns.source.map((_, index) =>
    Object.fromEntries([["index", index], ...names.map((name) => [name, columns[name][index]])]),
  );
}

/** `a + factor * b`, item by item, with null where either is missing. */
const added = (a, b, factor = 1) => a.map((x, at) => (x === null || b[at] === null ? null : x + factor * b[at]));

/** A chooser of the episodes of `clock`, above what `draw(episode)` returns for the chosen one. */
function byEpisode(clock, first, draw) {
  const place = element("div");
  const show = (at) => {
    clear(place);
    place.append(...[draw(clock.episodes[at])].flat(Infinity).filter((part) => part));
    plotWaiting(place);
  };
  const options = clock.episodes.map((each, at) => new Option(each.label, at, false, at === first));
  const chooser = element("select", { onchange: () => show(chooser.selectedIndex) }, options);
  show(first);
  return [
    options.length > 1 && element("label", {}, "Episode ", chooser),
    place,
    clock.time.length < clock.total && hint(`The last ${clock.time.length} of ${plural(clock.total, "sample")}.`),
  ];
}
