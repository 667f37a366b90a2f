// The map, shaded by observed over expected. Lightness alone orders the shades above expectation.

const SHADES = [
  [0.5, "low", "< ½"],
  [1.5, "usual", "about 1"],
  [2, "up1", "1.5–2"],
  [3, "up2", "2–3"],
  [5, "up3", "3–5"],
  [Infinity, "up4", "5+"],
];
const FEW = 5;
const MOST_LABELS = 4;

let wholeMap = false;

/** Where reports are lacking, only many cases still mean something. */
function shade({ observed, expected }, inCluster, isLacking) {
  if (observed === null) return "masked";
  if (isLacking && (observed < FEW || observed < 1.5 * expected)) return "lacking";
  if (!inCluster && observed < FEW && expected < FEW) return "few";
  if (!expected) return observed ? "up4" : "usual";
  return SHADES.find(([below]) => observed / expected < below)[1];
}

/** A box of the map's proportions on screen that holds the cluster and its surroundings. */
function closeUp([x, y, width, height], whole, regions) {
  const least = Math.max(whole[2], whole[3]) * Math.sqrt(20 / regions);
  const across = Math.max(width * 2, height * 1.7 * 1.25, least);
  if (across > Math.max(whole[2], whole[3]) * 0.6) return null;
  return [x + width / 2 - across / 2, y + height / 2 - across / 2.5, across, across / 1.25];
}

/** Names of the leading regions, each moved a little if it would cover an earlier one, or else left out. */
function labels(regions, box) {
  const size = Math.max(box[2], box[3] * 1.25) / 32;
  const taken = [];
  return regions.map(({ name, x, y }) => {
    const first = name.split(",")[0];
    const text = first.length > 20 ? `${first.slice(0, 19)}…` : first;
    const half = text.length * size * 0.3;
    const heights = [size / 3, size * 0.8, -size / 5];
    const at = [0, -half * 0.8, half * 0.8]
      .flatMap((shift) => heights.map((height) => ({ x: x + shift, y: y + height })))
      .map((spot) => ({ ...spot, x: Math.min(Math.max(spot.x, box[0] + half), box[0] + box[2] - half) }))
      .find((spot) => taken.every((other) => Math.abs(other.x - spot.x) > other.half + half || Math.abs(other.y - spot.y) > size));
    if (!at) return null;
    taken.push({ ...at, half });
    return svg("text", { ...at, "font-size": size, "stroke-width": size / 4 }, text);
  });
}

/** The whole map in small, with a frame around the part that is shown. */
function locator(map, [x, y, width, height]) {
  const land = map.regions.map((region) => region.path ?? "").join("");
  const dots = map.regions.map((region) => (region.path ? "" : `M${region.x} ${region.y}h1`)).join("");
  return svg(
    "svg",
    { class: "locator", viewBox: map.box.join(" "), "aria-hidden": "true" },
    svg("path", { d: land + dots }),
    svg("rect", { x, y, width, height }),
  );
}

/** Stripes for what is hidden, and a grid for what is lacking. */
function hatching(box) {
  const side = Math.max(box[2], box[3]) / 90;
  const tile = { width: side, height: side, patternUnits: "userSpaceOnUse" };
  return [
    svg("pattern", { id: "hatch", ...tile, patternTransform: "rotate(45)" }, svg("rect", { width: side / 3, height: side })),
    svg("pattern", { id: "grid", ...tile }, svg("rect", { width: side / 5, height: side }), svg("rect", { width: side, height: side / 5 })),
  ];
}

function regionFigure(region, attributes) {
  if (region.path) return svg("path", { ...attributes, "data-region": region.region, d: region.path });
  return svg("circle", { ...attributes, "data-region": region.region, cx: region.x, cy: region.y, r: region.radius });
}

const insetFrames = (map) => map.insets.map(([x, y, width, height]) => svg("rect", { class: "inset", x, y, width, height }));

/** The explorer's. Its regions can be chosen by name too, so the keyboard need not reach them. */
function choosingMap(map, chosen, toggle) {
  const ids = new Set(chosen.map((each) => each.region));
  const readout = html("p", { class: "muted readout" }, "Tap a region to add or remove it.");
  const figure = (region) =>
    regionFigure(region, {
      class: `region choosable ${ids.has(region.region) ? "chosen" : "usual"}`,
      click: () => toggle(region.region),
      pointerenter: () => (readout.textContent = region.name),
    });
  const picture = svg(
    "svg",
    { class: "map", viewBox: map.box.join(" "), role: "img", "aria-label": "Map on which to choose regions" },
    insetFrames(map),
    svg("g", {}, map.regions.map(figure)),
  );
  return html("section", { class: "card map-card" }, html("h2", {}, "Regions"), html("div", { class: "picture wide" }, picture), readout);
}

function mapCard(map, counts, alarm, outline, { title = "Cases over expected", outlined = "cluster" } = {}) {
  const lacking = new Set(counts?.map.lacking);
  const members = new Set(alarm?.regions);
  const near = outline && closeUp(outline.box, map.box, map.regions.length);
  const box = (!wholeMap && near) || map.box;
  const readout = html("p", { class: "muted readout" }, counts ? "Point at a region for its counts." : "");
  const used = new Set();
  const figure = (region, i) => {
    const own = counts && { observed: counts.map.observed[i], expected: counts.map.expected[i] };
    const kind = own ? shade(own, members.has(region.region), lacking.has(i)) : "few";
    used.add(kind);
    return regionFigure(region, {
      class: `region ${kind}${members.has(region.region) ? " member" : ""}`,
      pointerenter: () => {
        const figures = !own ? "" : own.observed === null ? `: ${HIDDEN}` : `: ${size(own)}`;
        readout.textContent = `${region.name}${figures}${lacking.has(i) ? "; reports are lacking" : ""}`;
      },
    });
  };
  const named = (alarm?.regions ?? []).slice(0, MOST_LABELS).flatMap((id) => map.regions.find((each) => each.region === id) ?? []);
  const crowded = box === map.box && near;
  const picture = svg(
    "svg",
    {
      class: "map",
      viewBox: box.join(" "),
      role: "img",
      "aria-label": `Map of ${counts ? "cases over expected cases" : "the regions"}${alarm ? `, with ${places(alarm.names)} outlined` : ""}`,
    },
    hatching(box),
    insetFrames(map),
    svg("g", {}, map.regions.map(figure)),
    outline && ["halo", "outline"].map((kind) => svg("path", { class: kind, d: outline.path })),
    !crowded && labels(named, box),
    crowded && svg("rect", { class: "frame", x: near[0], y: near[1], width: near[2], height: near[3] }),
  );
  const toggle = () => {
    wholeMap = !wholeMap;
    render();
  };
  return html(
    "section",
    { class: "card map-card" },
    html(
      "div",
      { class: "row" },
      html("h2", {}, title, counts && html("span", { class: "muted dates" }, span({ ...counts, ...counts.map }))),
      near && html("button", { click: toggle, "data-key": "zoom" }, wholeMap ? "Zoom in" : "Whole map"),
    ),
    html("div", { class: "picture" }, picture, box === near && locator(map, near)),
    counts && html("ul", { class: "scale" }, SHADES.map(([, kind, text]) => html("li", {}, html("i", { class: kind }), text))),
    legend([
      outline && ["outline", outlined],
      counts && used.has("few") && ["few", "too few cases to tell"],
      used.has("lacking") && ["lacking", "reports are lacking"],
      used.has("masked") && ["masked", HIDDEN],
    ]),
    readout,
  );
}
