// What the side panel says of an edge or a link: its evidence.

const rootMeanSquare = (values) => {
  const known = values.filter((value) => value !== null);
  return Math.sqrt(known.reduce((sum, value) => sum + value * value, 0) / Math.max(known.length, 1));
};

function aboutEdge(explorer, index) {
  const edge = explorer.edges[index];
  const { details } = explorer.view;
  const own = details.edges?.[index] ?? {};
  const rivals = explorer.edges.filter((other) => other.target === edge.target && other !== edge);
  const reverse = explorer.edges.find((other) => other.source === edge.target && other.target === edge.source);
  const acts = own.draws === undefined || own.draws > 0;
  const linked = edge.link > 0.5 || own.mostly_link;
  const mostlyLink = own.mostly_link;
  const facts = [
    `Probability ${chance(edge.probability)}${edge.selected ? "" : ", not selected"}.`,
    edge.true === 1 && "The gold standard has it.",
    edge.true === 0 && "The gold standard lacks it.",
    acts && edge.weight && `Weight ${signed(edge.weight)}.`,
    acts && details.clock && edge.lag > 0 && `Delay about ${explorer.duration(edge.lag)}.`,
    edge.spread > 0.2 && `The sampler's chains differ on it by ${chance(edge.spread)}.`,
    mostlyLink && "Most of that probability is its share of a same-time link.",
  ];
  const together = linked && sameTime(explorer, edge, edge.link);
  return [
    element("h3", {}, explorer.nodeButton(edge.source), " → ", explorer.nodeButton(edge.target)),
    paragraph(facts.filter((fact) => fact).join(" ")),
    edge.recordings && byRecording(explorer, edge),
    mostlyLink && together,
    acts && own.response && response(own, details.draws),
    own.contribution && prediction(details, own, explorer.names[edge.target]),
    !acts && hint(`In none of the fit's ${details.draws} draws does it act over time, so it has no response or delay.`),
    own.draws === undefined && !edge.recordings && hint(details.draws ? "This page holds the evidence of the likelier edges only." : "The doubt of its response, and its part in the predictions, are in the report of a new gkfa fit."),
    !mostlyLink && together,
    heading(`Rival sources of ${explorer.names[edge.target]}`),
    rivals.length ? explorer.pairTable(rivals) : paragraph("No other source is likely."),
    reverse && [heading("The reverse edge"), explorer.pairTable([reverse])],
  ];
}

function response({ response: { level: x, mean, low, high, xlabel, ylabel }, draws }, total) {
  const marks = [{ kind: "line", x, y: mean, colour: COLOURS.blue }];
  if (low) marks.unshift({ kind: "band", x, y: high, base: low, colour: COLOURS.blue });
  return [
    heading("Response"),
    chart([{ xlabel, ylabel, marks }]),
    low && hint(`If the edge exists. The band holds 90% of the draws that have it: ${draws} of ${total}.`),
  ];
}

function prediction(details, { contribution, variables: [, target] }, name) {
  const { clock, samples, errors } = details.evidence;
  const unexplained = added(errors[target], contribution);
  const [full, cut] = [errors[target], unexplained].map((error) => added(samples[target], error, -1));
  const loss = ({ start, stop }) => rootMeanSquare(contribution.slice(start, stop));
  const losses = clock.episodes.map(loss);
  const ends = [Math.min(...contribution), Math.max(...contribution)];
  const scatter = [
    { kind: "points", x: contribution, y: unexplained, colour: COLOURS.grey },
    { kind: "line", x: ends, y: ends, colour: COLOURS.blue },
  ];
  return [
    heading("With and without the edge"),
    paragraph(`Each sample of ${name} is predicted from those before it. The typical error is ${number(rootMeanSquare(errors[target]))} with the edge, and ${number(rootMeanSquare(unexplained))} without.`),
    byEpisode(clock, losses.indexOf(Math.max(...losses)), ({ start, stop }) => {
      const [x, seen, y, without] = [clock.time, samples[target], full, cut].map((each) => each.slice(start, stop));
      const marks = [
        { kind: "points", x, y: seen, colour: COLOURS.ink, label: "samples" },
        { kind: "line", x, y: without, colour: COLOURS.red, dash: "dot", label: "without" },
        { kind: "line", x, y, colour: COLOURS.blue, label: "with" },
      ];
      return chart([{ xlabel: details.time_label, ylabel: details.level_label, marks }]);
    }),
    chart([{ xlabel: "what the edge adds", ylabel: "error without it", marks: scatter }]),
    hint("If the edge is right, the samples follow the line. They are the fitted ones, and no rival was fitted again in its place, so this flatters the edge."),
  ];
}

function sameTime(explorer, { source, target }, probability) {
  const { evidence } = explorer.view.details;
  const [x, y] = [source, target].map((node) => evidence?.errors[evidence.variables[node]]);
  const [xlabel, ylabel] = [source, target].map((node) => `surprise in ${shorten(explorer.names[node])}`);
  return [
    heading("Same-time link"),
    paragraph(`With probability ${chance(probability)}, the two move together within one sample, which leaves the direction in doubt.`),
    evidence && chart([{ xlabel, ylabel, marks: [{ kind: "points", x, y, colour: COLOURS.green }] }]),
    evidence && hint("A surprise is a sample less its prediction."),
  ];
}

function aboutLink(explorer, index) {
  const link = explorer.links[index];
  const ends = [link.source, link.target];
  const directions = explorer.edges.filter((edge) => ends.includes(edge.source) && ends.includes(edge.target));
  return [
    element("h3", {}, explorer.nodeButton(link.source), " with ", explorer.nodeButton(link.target)),
    sameTime(explorer, link, link.probability),
    directions.length && [heading("Directions"), explorer.pairTable(directions)],
  ];
}

function byRecording(explorer, edge) {
  const [source, target] = [edge.source, edge.target].map((node) => explorer.names[node]);
  const rows = explorer.views.flatMap(({ title, network: { names, edges } }, view) => {
    const [from, to] = [names.indexOf(source), names.indexOf(target)];
    if (!view || from < 0 || to < 0) return [];
    const index = edges.source.findIndex((each, at) => each === from && edges.target[at] === to);
    const open = () => explorer.open(view, index < 0 ? { type: "node", index: to } : { type: "edge", index });
    return [[button(title, open), index < 0 ? "unlikely" : chance(edges.probability[index])]];
  });
  return [
    paragraph(`Selected in ${number(edge.selected_in)} of ${plural(edge.recordings, "recording")}. The share that have it lies between ${chance(edge.low)} and ${chance(edge.high)}, with 95% certainty.`),
    table(["recording", "probability"], rows),
  ];
}
