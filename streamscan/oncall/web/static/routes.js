// The page's addresses. A target is { alarm }, { monitor, stream, rank }, { page: "morning" }, { page: "explore", query } or {}.

const saved = JSON.parse(document.getElementById("saved").textContent);
const root = location.pathname.replace(/\/(alarms\/[^/]*|morning|explore)$/, "").replace(/\/?$/, "/");

/** Counts the moves from one view to another, but not the changes within the explorer. */
let moves = 0;

function queryOf(fields) {
  return new URLSearchParams(Object.entries(fields).filter(([, value]) => value !== null && value !== undefined));
}

const withQuery = (path, query) => (String(query ?? "") ? `${path}?${query}` : path);

function address({ alarm, monitor, stream, rank, page, query }) {
  if (saved) return `#${queryOf({ alarm, monitor, rank })}`;
  if (alarm) return `${root}alarms/${encodeURIComponent(alarm)}`;
  return page ? withQuery(root + page, query) : withQuery(root, queryOf({ monitor, stream, rank }));
}

function route() {
  const given = new URLSearchParams(saved ? location.hash.slice(1) : location.search);
  const [, kind, id] = (!saved && location.pathname.slice(root.length).match(/^(\w+)\/?(.*)/)) || [];
  if (kind === "morning" || kind === "explore") return { page: kind, query: kind === "explore" ? given : null };
  const alarm = saved ? given.get("alarm") : id;
  return alarm ? { alarm } : { monitor: given.get("monitor"), stream: given.get("stream"), rank: given.get("rank") };
}

async function go(target) {
  history.pushState(null, "", address(target));
  await moved();
  const view = document.getElementById("view");
  view.focus({ preventScroll: true });
  const { top } = view.getBoundingClientRect();
  if (top < 0 || top > innerHeight / 2) view.scrollIntoView();
}

function moved() {
  moves += 1;
  wholeMap = false;
  return loadView();
}

/** The front page follows the most urgent alarm, until somebody begins to answer one. */
function stayOn(alarm) {
  if (!route().alarm) history.replaceState(null, "", address({ alarm: alarm.cluster_id }));
}

function link(target, attributes, ...children) {
  const click = (event) => {
    if (event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    go(target);
  };
  return html("a", { href: address(target), click, ...attributes }, children);
}

/** To the explorer, or nothing where there is none. `fields` may repeat a key with a list. */
function exploreLink(fields, attributes, ...children) {
  const pairs = Object.entries(fields).flatMap(([key, values]) => [values ?? []].flat().map((value) => [key, value]));
  return !saved && site.explorer && link({ page: "explore", query: new URLSearchParams(pairs) }, attributes, children);
}
