// Unpack Plotly and the data, and draw each figure as it comes near the screen.

async function unpacked(id) {
  const text = atob(document.getElementById(id).textContent);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).text();
}

document.head.append(element("script", { textContent: await unpacked("library") }));
const { colours: COLOURS, looks: LOOKS, figures } = JSON.parse(await unpacked("data"));
const undrawn = new Map([...document.querySelectorAll(".drawing")].map((place, at) => [place, figures[at]]));

function drawFigure(place) {
  const figure = undrawn.get(place);
  if (!undrawn.delete(place)) return;
  if (figure.views) new Explorer(place, figure.views);
  else place.append(...chart(figure.panels, figure.columns));
  plotWaiting(place);
}

const watcher = new IntersectionObserver(
  (entries) => entries.forEach((entry) => entry.isIntersecting && drawFigure(entry.target)),
  { rootMargin: "300px" },
);
undrawn.forEach((_, place) => watcher.observe(place));
addEventListener("beforeprint", () => [...undrawn.keys()].forEach(drawFigure));
