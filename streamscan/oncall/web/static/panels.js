// What surrounds the main view: the banner, the lists of alarms, and the state of monitors and feeds.

const FEED_STATES = { ok: "OK", silent: "Silent", low: "Low", backlog: "Backlog", joining: "Gathering history", unchecked: "Not checked", unknown: "Unknown" };
const LISTED = 8;
const FAULTS_IN_BANNER = 2;

const ailing = (feed) => ["silent", "low", "backlog", "unknown"].includes(feed.state);
const stopped = (monitor) => ["failed", "overdue"].includes(monitor.state);

function monitorNews(monitor) {
  if (monitor.state === "overdue") return `a scan was due at ${moment(monitor.due_at)} and has not run.`;
  if (monitor.state !== "ok") return `${monitor.detail}.`;
  return `scanned ${period(monitor.period, saved !== null || undefined)}${monitor.scanned_at ? `, ${ago(monitor.scanned_at)}` : ""}`;
}

function lastScan() {
  const times = site.monitors.map((monitor) => monitor.scanned_at).filter(Boolean);
  const latest = times.sort((one, other) => Date.parse(one) - Date.parse(other)).at(-1);
  const label = site.monitors.find((monitor) => monitor.period)?.period;
  const due = site.monitors.find((monitor) => Date.parse(monitor.due_at) > Date.parse(site.now))?.due_at;
  if (latest) return `Last scan at ${moment(latest)}${due ? `, next at ${moment(due)}` : ""}.`;
  return label ? `Last scan: ${period(label, true)}.` : "";
}

/** The kind, headline and sentence of the banner. "All quiet" takes an assessment without a fault. */
function verdict(entries, fault) {
  if (fault) return ["down", fault.headline, fault.text, fault.signIn];
  const alarms = entries.filter((entry) => entry.tier === "alarm");
  const watched = entries.filter((entry) => entry.tier === "watch" && entry.active).length;
  const active = alarms.filter((alarm) => alarm.active).length;
  const unwell = site.monitors.filter((monitor) => monitor.state !== "ok");
  const told = site.faults.slice(0, FAULTS_IN_BANNER).map((each) => each.text);
  const untold = site.faults.length - told.length;
  const worries = untold ? [...told, `${plural(untold, "more fault")} below.`] : told;
  const text = [...worries, watched > 0 && `${count(watched)} on the watch list.`, lastScan()].filter(Boolean).join(" ");
  const alarming = plural(active, "active alarm");
  if (site.trouble || site.monitors.every(stopped)) return ["down", `Not running${active ? `, with ${alarming}` : ""}`, text];
  if (active) return ["alarm", alarming, text];
  if (unwell.length === site.monitors.length) return ["warn", "Not scanning yet", text];
  if (site.faults.some((each) => each.severity !== "past")) return ["warn", "No alarm, but not all is in order", text];
  if (worries.length) return ["warn", "No alarm, but there was a fault", text];
  if (saved) return ["quiet", alarms.length ? `${plural(alarms.length, "alarm")}, all ended` : "No alarm", text];
  return ["quiet", "All quiet", text];
}

function banner([kind, headline, text, signIn]) {
  const sign = { down: "✕", alarm: "!", warn: "?", quiet: "✓" }[kind];
  return html(
    "div",
    { class: `banner ${kind}` },
    html("span", { class: "sign", "aria-hidden": "true" }, sign),
    html("p", {}, html("strong", {}, headline), " ", html("span", {}, text), signIn && [" ", html("a", { href: "" }, "Sign in again")]),
  );
}

/** On a phone, also the parts that lie below the view. */
function tabs(view, watched) {
  const current = (page) => ({ "data-key": page, "aria-current": view?.page === page && "page" });
  const below = (id, label) => html("button", { class: "below", click: () => document.getElementById(id).scrollIntoView(), "data-key": id }, label);
  return [
    !saved && link({ page: "morning" }, current("morning"), "Streams"),
    exploreLink({}, current("explore"), "Explore"),
    watched > 0 && below("watch", "Watch list"),
    below("monitors", "Monitors"),
    site.feeds.length > 0 && below("feeds", "Feeds"),
  ];
}

function showPanels(alarms, view, fault) {
  const outbreak = view?.alarm?.outbreak_id;
  const those = (tier, isActive) => alarms.filter((alarm) => alarm.tier === tier && alarm.active === isActive);
  const [active, ended, watched, dropped] = [those("alarm", true), those("alarm", false), those("watch", true), those("watch", false)];
  const isInTheView = view?.page === "morning" || (active.length === 1 && active[0].outbreak_id === outbreak);
  const problem = answering.outbreak !== outbreak && watched.some((each) => each.outbreak_id === answering.outbreak) && answering.problem;
  document.getElementById("active").classList.toggle("shown", isInTheView);
  show("tabs", [view?.page, site.explorer, watched.length > 0, site.feeds.length > 0], () => tabs(view, watched.length));
  show("active", [active, outbreak], () => alarmList("Active alarms", active, outbreak));
  show("watch", [watched, outbreak, problem], () => [problem && html("p", { class: "bad", role: "alert" }, problem), alarmList("Watch list", watched, outbreak)]);
  show("dropped", [dropped, outbreak], () => alarmList("Earlier on the watch list", dropped, outbreak, 2));
  show("recent", [ended, outbreak], () => alarmList("Earlier alarms", ended, outbreak));
  show("monitors", [site.monitors, site.monitors.map(monitorNews), view?.monitor, fault], () => monitorList(view?.monitor, fault));
  show("faults", site.faults, faultList);
  show("feeds", [site.feeds.map((feed) => [feed.facility, feed.state, feed.period, feed.received, lastHeard(feed)])], feedList);
  show("streams", site.streams, streamList);
  show("regions", site.regions, regionList);
  show("quality", site.quality, qualityTable);
}

function alarmList(title, alarms, outbreak, listed = LISTED) {
  const item = (alarm) =>
    html(
      "li",
      {},
      link(
        { alarm: alarm.cluster_id },
        { class: "item", "data-key": alarm.outbreak_id, "aria-current": alarm.outbreak_id === outbreak && "true" },
        html("span", { class: "row" }, html("b", {}, where(alarm, 2)), stateTag(alarm)),
        html("span", { class: "muted" }, `${subject(alarm)}, ${alarm.tier === "watch" ? "listed" : "raised"} ${period(alarm.opened)}`),
        html("span", { class: "muted" }, size(alarm)),
        html("span", {}, verdictTag(alarm)),
      ),
      !saved && alarm.active && alarm.tier === "watch" && !alarm.review && alarm.outbreak_id !== outbreak && reviewButton(alarm),
    );
  const list = (some) => html("ul", { class: "items" }, some.map(item));
  const first = alarms[0]?.active && alarms[0].tier === "alarm" ? alarms.length : listed;
  const rest = alarms.slice(first);
  return alarms.length > 0 && card(title, list(alarms.slice(0, first)), rest.length > 0 && folded(title, `${rest.length} more`, list(rest)));
}

function faultList() {
  const item = (each) => html("li", {}, each.text);
  return site.faults.length > FAULTS_IN_BANNER && card("Faults", html("ul", { class: "faults" }, site.faults.map(item)));
}

function monitorList(current, fault) {
  const state = (monitor) => {
    if (fault) return tag("over", "Unknown");
    if (monitor.state !== "ok") return tag(stopped(monitor) ? "down" : "warn", capital(monitor.state));
    return monitor.active_clusters ? tag("alarm", "Alarm") : tag("ok", "OK");
  };
  const item = (monitor) =>
    html(
      "li",
      {},
      link(
        { monitor: monitor.name },
        { class: "item", "data-key": monitor.name, "aria-current": monitor.name === current && "true" },
        html("span", { class: "row" }, html("b", {}, monitor.name), state(monitor)),
        !fault && html("span", { class: "muted" }, capital(monitorNews(monitor))),
        html("span", { class: "muted" }, trackRecord(monitor.verdicts)),
      ),
    );
  return card("Monitors", html("ul", { class: "items" }, site.monitors.map(item)));
}

const feedTag = (feed) => tag(ailing(feed) ? "warn" : feed.state === "ok" ? "ok" : "over", FEED_STATES[feed.state] ?? feed.state);

function regionList() {
  const item = (region) => html("li", { class: "row" }, html("span", {}, region.name), feedTag(region));
  const list = (some) => html("ul", { class: "feeds" }, some.map(item));
  const rest = site.regions.slice(LISTED);
  if (!site.regions.length) return null;
  return card("Regions not fully watched", list(site.regions.slice(0, LISTED)), rest.length > 0 && folded("regions", `${rest.length} more`, list(rest)));
}

function streamList() {
  const item = (stream) => html("li", { class: "row" }, html("span", {}, stream.stream), feedTag(stream));
  const unwell = site.streams.filter(ailing);
  return unwell.length ? card("Streams not fully watched", html("ul", { class: "feeds" }, unwell.map(item))) : null;
}

const lastHeard = (feed) => (feed.last_heard && site.now ? `last heard ${ago(feed.last_heard)}` : "");

function feedList() {
  const item = (feed) =>
    html(
      "li",
      { class: "row" },
      html("span", {}, feed.facility || "All cases", html("span", { class: "muted heard" }, lastHeard(feed))),
      html("span", { class: "muted" }, feed.received === null ? HIDDEN : count(feed.received)),
      feedTag(feed),
    );
  const list = (some) => html("ul", { class: "feeds" }, some.map(item));
  const first = Math.max(LISTED, site.feeds.findLastIndex(ailing) + 1);
  const rest = site.feeds.slice(first);
  if (!site.feeds.length) return null;
  return card(
    ["Feeds", html("span", { class: "muted" }, ` visits, ${period(site.feeds[0].period)}`)],
    list(site.feeds.slice(0, first)),
    rest.length > 0 && folded("feeds", `${rest.length} more`, list(rest)),
  );
}

function qualityTable() {
  const share = (value) => (value === null ? HIDDEN : percent(value));
  const row = (each) => [
    each.facility || "Not named",
    count(each.visits),
    count(each.without_region),
    ...[each.region, each.complaint, each.diagnosis, each.age].map(share),
    each.delay_seconds === null ? "–" : duration(each.delay_seconds),
    count(each.undated),
  ];
  const head = ["Facility", "Visits", "No region", "On the map", "Complaint", "Diagnosis", "Age", "Delay", "Updates with no visit"];
  const about = "A visit without a region is in no scan, and a message that was refused for another cause is not in this table. The delay is the median from a visit to its first message.";
  if (!site.quality.length) return null;
  return card(["Feed quality", html("span", { class: "muted" }, " the last 7 days")], muted(about), table("Quality by facility", head, site.quality.map(row)));
}
