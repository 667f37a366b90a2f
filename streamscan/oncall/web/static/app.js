// Gets the data, from the API or from the report's own file, and keeps the page up to date.

const POLL_MS = 1500;
const TIMEOUT_MS = 15000;

const saved = JSON.parse(document.getElementById("saved").textContent);
const root = location.pathname.replace(/alarms\/[^/]*$/, "").replace(/\/?$/, "/");

const state = { alarms: [], map: null, view: null, fault: null, answered: null };
let asked = 0;

const query = (monitor, stream) => new URLSearchParams(typeof stream === "string" ? { monitor, stream } : { monitor });

function address({ alarm, monitor, stream }) {
  if (saved) return `#${new URLSearchParams(alarm ? { alarm } : monitor ? { monitor } : {})}`;
  return root + (alarm ? `alarms/${encodeURIComponent(alarm)}` : monitor ? `?${query(monitor, stream)}` : "");
}

function route() {
  const given = new URLSearchParams(saved ? location.hash.slice(1) : location.search);
  const alarm = saved ? given.get("alarm") : location.pathname.match(/\/alarms\/([^/]+)$/)?.[1];
  return { alarm, monitor: given.get("monitor"), stream: given.get("stream") };
}

function link(target, attributes, ...children) {
  const click = async (event) => {
    if (event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    history.pushState(null, "", address(target));
    wholeMap = false;
    await loadView();
    const view = document.getElementById("view");
    view.focus({ preventScroll: true });
    const { top } = view.getBoundingClientRect();
    if (top < 0 || top > innerHeight / 2) view.scrollIntoView();
  };
  return html("a", { href: address(target), click, ...attributes }, children);
}

/** With a body, it posts. */
async function ask(path, body) {
  const post = body && { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(`${root}api/${path}`, { signal: AbortSignal.timeout(TIMEOUT_MS), ...post });
  if (response.ok) return response.json();
  const { error } = await response.json().catch(() => ({}));
  throw Object.assign(new Error(error ?? `the server answered ${response.status}`), { status: response.status });
}

async function fetchView({ alarm, monitor, stream }) {
  if (!saved) return ask(alarm ? `alarms/${alarm}` : `overview?${query(monitor, stream)}`);
  const view = alarm
    ? Object.values(saved.clusters).find((each) => each.messages.some(({ id, cluster_id }) => [id, cluster_id].includes(alarm)))
    : saved.overviews.find((each) => each.monitor === monitor);
  return view ?? { problem: "this report holds nothing under that address" };
}

/** The front page shows the most urgent alarm, or else the first monitor. */
async function loadView() {
  if (!site) return;
  const turn = ++asked;
  let wanted = route();
  if (!wanted.alarm && !wanted.monitor) {
    const urgent = state.alarms.find((alarm) => alarm.tier === "alarm" && (alarm.active || saved));
    wanted = urgent ? { alarm: urgent.cluster_id } : { monitor: site.monitors[0].name };
  }
  let view;
  try {
    [view, state.map] = await Promise.all([fetchView(wanted), state.map ?? saved?.map ?? ask("map")]);
  } catch (error) {
    view = { problem: error.status ? error.message : "the server does not answer" };
  }
  if (turn !== asked) return;
  state.view = view;
  render();
}

function faultOf(error) {
  if (error.status === 401) return "This browser is no longer signed in. Reload the page.";
  if (error.status === 503) return `It is starting: ${error.message}.`;
  if (error.status) return `${capital(error.message.replace(/\.$/, ""))}.`;
  const since = state.answered ? ` What you see is from ${moment(state.answered)}.` : "";
  return `streamscan does not answer, so no new alarm would show here.${since}`;
}

async function refresh() {
  try {
    const [monitors, { alarms }] = saved ? [saved.monitors, saved.alarms] : await Promise.all([ask("monitors"), ask("alarms")]);
    site = monitors;
    Object.assign(state, { alarms, fault: null, answered: site.now });
  } catch (error) {
    // The worker may come back with another map.
    Object.assign(state, { fault: faultOf(error), mapIsStale: true });
  }
  render();
  if (state.fault) return;
  if (state.mapIsStale) Object.assign(state, { map: null, mapIsStale: false });
  await loadView();
}

function mainView() {
  const { view, map } = state;
  if (view.problem) return [card("Nothing to show", muted(`${capital(view.problem)}. `, link({}, {}, "Go to the front page")))];
  return view.alarm ? alarmView(view, map, render) : monitorView(view, map);
}

/** The form is a part of its own, so that new cases do not rebuild it under someone who is typing. */
function showView(view) {
  const data = [view, wholeMap, site.monitors.map((each) => each.state)];
  let cards;
  const built = () => (cards ??= mainView());
  show("lead", data, () => built()[0]);
  show("details", data, () => built().slice(1));
  const takesAnswer = !saved && view.alarm?.tier === "alarm";
  show("answer", takesAnswer && [view.alarm.outbreak_id, view.verdicts], () => takesAnswer && answerCard(view));
}

function render() {
  const { alarms, view, fault } = state;
  const news = verdict(alarms, fault);
  document.title = `${news[1]} · streamscan`;
  document.body.classList.toggle("stale", fault !== null);
  show("banner", news, () => banner(news));
  const clock = site?.now && !fault ? `${moment(site.now)}, ${site.timezone}` : "";
  show("top", [site?.note, clock], () => [
    link({}, { class: "brand", "data-key": "home" }, "streamscan"),
    site?.note && html("span", { class: "note" }, site.note),
    html("span", { class: "muted" }, clock),
  ]);
  if (!site) return;
  const outbreak = view?.alarm?.outbreak_id;
  const those = (tier, isActive) => alarms.filter((alarm) => alarm.tier === tier && alarm.active === isActive);
  const [active, ended, watched, dropped] = [those("alarm", true), those("alarm", false), those("watch", true), those("watch", false)];
  document.getElementById("active").classList.toggle("shown", active.length === 1 && active[0].outbreak_id === outbreak);
  show("active", [active, outbreak], () => alarmList("Active alarms", active, outbreak));
  show("watch", [watched, outbreak], () => alarmList("Watch list", watched, outbreak));
  show("dropped", [dropped, outbreak], () => alarmList("Earlier on the watch list", dropped, outbreak, 2));
  show("recent", [ended, outbreak], () => alarmList("Earlier alarms", ended, outbreak));
  show("monitors", [site.monitors, site.monitors.map(monitorNews), view?.monitor, fault], () => monitorList(view?.monitor, fault));
  show("faults", site.faults, faultList);
  show("feeds", site.feeds, feedList);
  show("streams", site.streams, streamList);
  show("regions", site.regions, regionList);
  show("quality", site.quality, qualityTable);
  if (view && (state.map || view.problem)) showView(view);
}

async function poll() {
  try {
    await refresh();
  } finally {
    if (!saved) setTimeout(poll, POLL_MS);
  }
}

addEventListener("popstate", loadView);
poll();
