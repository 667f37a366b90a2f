// The morning view: every stream at a glance, those that need somebody first.

const SPARK = { width: 140, height: 30 };
const COMPLETE_ENOUGH = 0.95;

function sparkline(series) {
  const most = Math.max(2, ...series.flatMap((row) => [row.observed, row.expected]));
  const slot = SPARK.width / 28;
  const x = (i) => SPARK.width - (series.length - i) * slot;
  const y = (value) => SPARK.height - (value / most) * (SPARK.height - 1);
  const bars = series.map((row, i) => (row.observed ? `M${x(i)} ${SPARK.height}V${y(row.observed)}h${slot * 0.8}V${SPARK.height}z` : ""));
  const hidden = series.map((row, i) => (row.observed === null ? `M${x(i)} ${SPARK.height - 2}h${slot * 0.8}` : ""));
  return svg(
    "svg",
    { class: "spark", viewBox: `0 0 ${SPARK.width} ${SPARK.height}`, role: "img", "aria-label": `Cases of the last ${plural(series.length, site.period)}` },
    svg("path", { class: "bar", d: bars.join("") }),
    svg("path", { class: "withheld", d: hidden.join("") }),
    svg("path", { class: "reference", d: series.map((row, i) => `${i ? "L" : "M"}${x(i) + slot * 0.4} ${y(row.expected)}`).join("") }),
  );
}

/** An alarm that no listed stream carries belongs to the row of all cases. */
function alarmsOf(row, rows, alarms) {
  const listed = new Set(rows.map((each) => each.stream));
  const carriers = (alarm) => leadingStreams(alarm).filter((name) => listed.has(name));
  return alarms.filter((alarm) => (row.stream === null ? !carriers(alarm).length : carriers(alarm).includes(row.stream)));
}

const isWaiting = (alarm) => !(alarm.verdict ?? alarm.review);

function dataState({ state: streamState, series, reporting }) {
  if (streamState === "unwatched") return tag("warn", "No monitor");
  if (streamState !== "ok") return feedTag({ state: streamState });
  const { complete } = series.at(-1);
  const share = `${percent(complete * reporting)} in`;
  if (reporting < COMPLETE_ENOUGH) return [tag("warn", share), html("span", { class: "muted" }, "sources out")];
  return [share, complete < COMPLETE_ENOUGH && html("span", { class: "muted" }, "late reports")];
}

function streamRow(row, alarms) {
  const name = row.stream ?? "All cases";
  const figures = (label, own) =>
    html("td", { "data-label": label }, html("b", {}, count(own.observed)), html("span", { class: "muted" }, `${amount(own.expected)} expected`));
  const item = (alarm) =>
    link(
      { alarm: alarm.cluster_id },
      { class: "news", "data-key": `${name} ${alarm.outbreak_id}` },
      alarm.tier === "alarm" ? tag("alarm", "Alarm") : tag("watch", "Watching"),
      html("span", {}, where(alarm, 1)),
      verdictTag(alarm),
    );
  return html(
    "tr",
    {},
    html("th", { scope: "row" }, exploreLink({ stream: row.stream }, { "data-key": `stream ${name}` }, name) || name),
    html("td", { class: "course" }, sparkline(row.series)),
    figures(period(row.series.at(-1).period), row.series.at(-1)),
    figures(`Last ${plural(row.recent.periods, site.period)}`, row.recent),
    html("td", { "data-label": "Data" }, dataState(row)),
    html("td", { class: "alarms" }, alarms.map(item)),
  );
}

function streamTable({ streams: rows, period: latest }, active) {
  const urgency = ([row, own]) => {
    const ranks = own.map((alarm) => (alarm.tier === "alarm" ? 4 : 2) + (isWaiting(alarm) ? 1 : 0));
    return Math.max(row.state === "ok" ? 0 : 1, ...ranks);
  };
  const ranked = rows.map((row) => [row, alarmsOf(row, rows, active)]).sort((one, other) => urgency(other) - urgency(one));
  const head = ["Stream", `Last ${plural(rows[0].series.length, site.period)}`, period(latest), `Last ${plural(rows[0].recent.periods, site.period)}`, "Data", "Alarms and watch list"];
  return card(
    "Streams",
    html(
      "table",
      { class: "streams", "aria-label": "Streams" },
      html("thead", {}, html("tr", {}, head.map((name) => html("th", { scope: "col" }, name)))),
      html("tbody", {}, ranked.map(([row, own]) => streamRow(row, own))),
    ),
    legend([["bar", "cases"], ["reference", "expected"], site.mask_below > 1 && ["withheld", HIDDEN]]),
  );
}

function firstSteps(hasCases) {
  return card(
    hasCases ? `No ${site.period} has been completed yet` : "There are no cases yet",
    html("p", {}, "The monitors learn what is usual from earlier cases. Send some months of them, and they scan within seconds:"),
    html("pre", {}, "streamscan send cases.csv --config streamscan.toml"),
    html("p", {}, "Without a history they begin by themselves, once the feeds have brought one. If you have sent cases, see whether they were refused:"),
    html("pre", {}, "streamscan dead-letters --config streamscan.toml"),
  );
}

function morningLead(active) {
  const waiting = (tier) => active.filter((alarm) => alarm.tier === tier && isWaiting(alarm));
  const [alarms, entries] = [waiting("alarm"), waiting("watch").length];
  const toReview = entries && `${count(entries)} on the watch list to review`;
  const toDo = [alarms.length && `${plural(alarms.length, "alarm")} to answer`, toReview].filter(Boolean).join(", and ");
  const item = (each) => html("li", {}, stateTag(each), link({ alarm: each.cluster_id }, { "data-key": each.outbreak_id }, `${subject(each)}: ${where(each)}`));
  return html(
    "section",
    { class: `card lead${alarms.length ? " active" : ""}` },
    html("h1", {}, "All streams"),
    html("p", {}, toDo ? `${toDo}.` : "No alarm or entry is waiting for anyone."),
    alarms.length > 0 && html("ul", { class: "log" }, alarms.map(item)),
  );
}

function morningParts(view, alarms) {
  const active = alarms.filter((alarm) => alarm.active);
  const isEmpty = !view.streams.length;
  const isStarting = isEmpty || site.monitors.every((monitor) => monitor.state === "waiting");
  const advice = () => (isEmpty ? firstSteps(view.has_cases) : moreHistory());
  return {
    title: "All streams",
    lead: [[active, isEmpty], () => (!isEmpty || active.length > 0) && morningLead(active)],
    details: [[view, active, isStarting], () => [isStarting && advice(), !isEmpty && streamTable(view, active)]],
  };
}

function moreHistory() {
  return card(
    "The monitors are gathering history",
    html("p", {}, "To have them scan now, send earlier cases:"),
    html("pre", {}, "streamscan send cases.csv --config streamscan.toml"),
  );
}
