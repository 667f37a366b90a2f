// Builds the page from nodes. Names come from feeds and files, so nothing is ever parsed as markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value !== null && value !== false && value !== undefined) element.setAttribute(name, value);
  }
  element.append(...children.flat(3).filter((child) => child || child === 0));
  return element;
}

const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const muted = (...children) => html("p", { class: "muted" }, children);
const card = (title, ...children) => html("section", { class: "card" }, html("h2", {}, title), children);
const tag = (kind, text) => html("span", { class: `tag ${kind}` }, text);
const folded = (key, title, ...children) =>
  html("details", { "data-key": key }, html("summary", { "data-key": `${key} summary` }, title), children);

function legend(entries) {
  const entry = ([kind, text]) => html("li", {}, html("i", { class: kind }), text);
  return html("ul", { class: "legend" }, entries.filter(Boolean).map(entry));
}

function table(label, head, rows, foot = []) {
  const line = ([first, ...cells]) =>
    html("tr", {}, html("th", { scope: "row" }, first), cells.map((cell) => html("td", {}, cell)));
  return html(
    "div",
    { class: "scroll", tabindex: 0, role: "group", "aria-label": label, "data-key": `table ${label}` },
    html(
      "table",
      {},
      html("thead", {}, html("tr", {}, head.map((name) => html("th", { scope: "col" }, name)))),
      html("tbody", {}, rows.map(line)),
      html("tfoot", {}, foot.map(line)),
    ),
  );
}

const shown = new Map();

/** Rebuilds a part of the page if its data changed. Focus, scrolling and open folds stay, by `data-key`. */
function show(id, data, build) {
  const stamp = JSON.stringify(data);
  if (shown.get(id) === stamp) return;
  const part = document.getElementById(id);
  const keyed = () => [...part.querySelectorAll("[data-key]")];
  const state = (old) => ({ open: old.open, focus: old === document.activeElement, at: [old.scrollLeft, old.scrollTop] });
  const before = new Map(keyed().map((old) => [old.dataset.key, state(old)]));
  part.replaceChildren(...[build()].flat(2).filter(Boolean));
  shown.set(id, stamp);
  for (const element of keyed()) {
    const was = before.get(element.dataset.key);
    if (was?.open) element.open = true;
    if (was?.focus) element.focus({ preventScroll: true });
    if (was?.at.some(Boolean)) element.scrollTo(...was.at);
  }
}
