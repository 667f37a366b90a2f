// Gets the data, from the API or from the report's own file, and keeps the page up to date.

const POLL_MS = 1500;
const TIMEOUT_MS = 15000;

const state = { alarms: [], map: null, choices: null, view: null, fault: null, answered: null };
let asked = 0;

/** With a body, it posts. */
async function ask(path, body) {
  const post = body && { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(`${root}api/${path}`, { signal: AbortSignal.timeout(TIMEOUT_MS), ...post });
  if (response.ok) return response.json();
  const { error } = await response.json().catch(() => ({}));
  throw Object.assign(new Error(error ?? `the server answered ${response.status}`), { status: response.status });
}

function causeOf(error) {
  if (error.status === 401) return "this browser is no longer signed in";
  return error.status ? error.message : "the server does not answer";
}

function savedView({ alarm, monitor, rank }) {
  const view = alarm
    ? Object.values(saved.clusters).find((each) => each.messages.some(({ id, cluster_id }) => [id, cluster_id].includes(alarm)))
    : saved.overviews.find((each) => each.monitor === monitor && each.rank === (rank ? Number(rank) : null));
  return view ?? { problem: "this report holds nothing under that address" };
}

async function fetchView(target) {
  if (saved) return savedView(target);
  if (target.page === "explore") return exploredView(target.query);
  if (target.page) return { page: target.page, ...(await ask(target.page)) };
  return ask(target.alarm ? `alarms/${target.alarm}` : `overview?${queryOf(target)}`);
}

/** The most urgent alarm, or else the morning view. A report has its first monitor instead. */
function frontPage() {
  const urgent = state.alarms.find((alarm) => alarm.tier === "alarm" && (alarm.active || saved));
  if (urgent) return { alarm: urgent.cluster_id };
  return saved ? { monitor: site.monitors[0].name } : { page: "morning" };
}

async function loadView() {
  if (!site) return;
  const [turn, given, before] = [++asked, route(), state.view];
  const isFront = !(given.alarm || given.monitor || given.page);
  let view;
  try {
    [view, state.map] = await Promise.all([fetchView(isFront ? frontPage() : given), state.map ?? saved?.map ?? ask("map")]);
  } catch (error) {
    const willPass = !error.status || error.status === 401 || error.status >= 500;
    view = willPass && before?.moves === moves ? before : { problem: causeOf(error) };
  }
  // Somebody may have begun to answer what the front page showed.
  if (turn !== asked || (isFront && route().alarm)) return;
  if (before?.moves === moves && before.alarm && before.alarm.outbreak_id !== view.alarm?.outbreak_id) restButtons();
  state.view = { ...view, moves };
  render();
}

function faultOf(error) {
  if (error.status === 401) return { headline: "Signed out", text: "This browser's sign-in has ended, so no new alarm would show here.", signIn: true };
  const down = (text) => ({ headline: "Not running", text });
  if (error.status === 503) return down(`It is starting: ${error.message}.`);
  if (error.status) return down(`${capital(error.message.replace(/\.$/, ""))}.`);
  const since = state.answered ? ` What you see is from ${moment(state.answered)}.` : "";
  return down(`streamscan does not answer, so no new alarm would show here.${since}`);
}

async function refresh() {
  try {
    const [monitors, { alarms }] = saved ? [saved.monitors, saved.alarms] : await Promise.all([ask("monitors"), ask("alarms")]);
    site = monitors;
    plainYear = yearOfAll(site.now ? [site.now] : [...site.monitors.map((each) => each.period), ...alarms.map((each) => each.start)]);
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

/** Its title, and its lead and its details, each as the data that it rests on and a way to build it. */
function partsOf(view) {
  const { map, alarms } = state;
  if (view.monitor && !site.monitors.some((each) => each.name === view.monitor)) return partsOf({ problem: "there is no monitor of that name" });
  if (view.problem) {
    const lead = () => card("Nothing to show", muted(`${capital(view.problem)}. `, link({}, {}, "Go to the front page")));
    return { title: "Nothing to show", lead: [view.problem, lead], details: [null, () => null] };
  }
  if (view.page === "explore") return explorerParts(view, map);
  if (view.page) return morningParts(view, alarms);
  return view.alarm ? alarmParts(view, map) : monitorParts(view, map, alarms);
}

/** The form is a part of its own, so that new cases do not rebuild it under someone who is typing. */
function showView(view) {
  const { title, lead, details } = partsOf(view);
  show("lead", ...lead);
  show("details", [details[0], wholeMap], details[1]);
  const alarm = !saved && view.alarm && (view.alarm.tier === "alarm" || view.alarm.active) ? view.alarm : null;
  document.getElementById("answer").hidden = !alarm;
  show("answers", alarm && [alarm.tier, alarm.verdict, alarm.review, view.verdicts], () => alarm && [html("h2", {}, alarm.tier === "alarm" ? "Verdict" : "Review"), answersGiven(view)]);
  show("form", alarm && [alarm.outbreak_id, alarm.tier], () => alarm && answerForm(alarm));
  return title;
}

function render() {
  const { alarms, view, fault } = state;
  const news = verdict(alarms, fault);
  document.body.classList.toggle("stale", fault !== null);
  show("banner", news, () => banner(news));
  const clock = site?.now && !fault ? `${moment(site.now)}, ${site.timezone}` : "";
  show("top", [site?.note, clock], () => [
    link({}, { class: "brand", "data-key": "home" }, "streamscan"),
    site?.note && html("span", { class: "note" }, site.note),
    html("span", { class: "muted" }, clock),
  ]);
  if (site) showPanels(alarms, view, fault);
  if (site && view && (state.map || view.problem)) state.title = showView(view);
  if (site) updateAnswerForm(view?.alarm?.outbreak_id);
  document.title = [news[1], state.title, "streamscan"].filter(Boolean).join(" · ");
}

async function poll() {
  try {
    await refresh();
  } finally {
    if (!saved) setTimeout(poll, POLL_MS);
  }
}

addEventListener("popstate", moved);
poll();
