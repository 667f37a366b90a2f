// An alarm's page. It is about the whole outbreak, and then about the scan that last found the cluster.

const TRENDS = {
  high: { rising: "▲ Growing", falling: "▼ Falling", unclear: "No clear trend" },
  low: { rising: "▲ Recovering", falling: "▼ Falling", unclear: "No clear trend" },
};
const THERE = { region: ["in this region", "in these regions"], facility: ["at this facility", "at these facilities"] };
const MOST_ROWS = 50;

function stateTag(alarm) {
  if (!alarm.active) return tag("over", alarm.ended ? `Ended ${period(alarm.ended)}` : "Ended");
  if (alarm.tier === "watch") return tag("watch", "Watching");
  if (alarm.quiet_scans) return tag("warn", "Not in the last scan");
  return tag("alarm", alarm.provisional ? "New, provisional" : capital(alarm.status));
}

/** An outbreak goes on for as long as any of its clusters does. */
function lastToEnd({ alarm, related }) {
  const clusters = [alarm, ...related.filter((each) => each.tier === alarm.tier)];
  return clusters.find((each) => each.active) ?? clusters.reduce((last, each) => (each.ended > last.ended ? each : last));
}

function fact(label, value, note, kind = "") {
  return html("div", { class: kind }, html("dt", {}, label), html("dd", {}, html("b", {}, value), html("span", {}, note)));
}

function trendFact(alarm, trend) {
  const label = `Trend${alarm.active ? "" : " afterwards"}${among(alarm)}`;
  if (!trend) return fact(label, "Too early", "to tell");
  const several = plural(trend.periods, site.period);
  const preposition = { day: "on", hour: "from", week: "in the week of" }[site.period] ?? "in";
  const when = `${trend.periods > 1 ? `in the ${several} to` : preposition} ${period(trend.period)}${trend.open ? " so far" : ""}`;
  const before = `${ratio(trend.before)} the ${trend.periods > 1 ? several : site.period} before`;
  const hidden = trend.latest.observed === null || trend.before.observed === null;
  const note = hidden ? when : `${ratio(trend.latest)} ${when}, ${before}`;
  return fact(label, TRENDS[alarm.direction][trend.direction], note, alarm.active && alarm.direction === "high" ? trend.direction : "");
}

/** The outbreak in the shape of a cluster, for the words that describe one. */
function asCluster({ alarm, outbreak }) {
  const { began: start, until: end, place, names, counts, group } = outbreak;
  const regions = place === "region" ? outbreak.regions : names;
  const streams = Object.fromEntries((outbreak.streams ?? []).map((name) => [name, { observed: null }]));
  const isOneStream = outbreak.streams?.length === 1;
  return { ...alarm, start, end, place, names, regions, member: group, streams: isOneStream ? streams : alarm.streams, observed: outbreak.observed, expected: counts?.expected ?? null };
}

/** Where the whole outbreak's cases are hidden or gone, those of the alarm's own periods stand in. */
function facts(view) {
  const { alarm, counts, outbreak } = view;
  const isWhole = outbreak.observed !== null;
  const shown = isWhole ? { ...asCluster(view), duration: outbreak.duration } : alarm;
  const hidden = alarm.observed === null;
  const { history } = alarm.thresholds;
  const when = isWhole ? `in ${plural(shown.duration, site.period)}` : `in ${where(alarm, 1)}, ${span(alarm)}`;
  const cases = fact("Cases", shown.observed === null ? `< ${site.mask_below}` : count(shown.observed), when);
  if (isAnyCase(alarm)) return html("dl", { class: "facts" }, cases);
  const score = hidden ? "" : `score ${amount(alarm.score)}${history === null ? "" : `, threshold ${amount(history)}`}`;
  const usual = shown.expected
    ? fact("Against the usual", ratio(shown), `usually ${amount(shown.expected)}${alarm.final ? " by now" : ""}`)
    : fact("Usually", "None", `in the ${plural(outbreak.counts?.history ?? 0, site.period)} before`);
  return html(
    "dl",
    { class: "facts" },
    cases,
    isWhole && shown.expected !== null && usual,
    (!isWhole || shown.expected === null) && !hidden && fact("Against expected", ratio(alarm), `${amount(alarm.expected)} were expected${alarm.final ? " by now" : ""}, ${span(alarm)}`),
    alarm.active && alarm.tier === "alarm" && alarm.final && fact("Likely in the end", likely(alarm.final), `for ${span(alarm)}, if it goes on; reports are ${percent(alarm.final.complete)} complete`),
    counts && trendFact(alarm, counts.trend),
    alarm.recurrence_days === null
      ? !hidden && fact("Score", amount(alarm.score), `the threshold is ${amount(history)}`)
      : fact("Modelled chance: once in", recurrence(alarm.recurrence_days, alarm.p_value), score),
  );
}

function scanInWords({ alarm, counts }) {
  const which = alarm.active ? "The last scan that told of it" : "At its strongest, a scan";
  const now = counts && counts.observed !== alarm.observed && (counts.observed === null ? `fewer than ${site.mask_below} cases` : plural(counts.observed, "case"));
  return [
    `${which} found ${size(alarm).replace("Fewer", "fewer")}${among(alarm)}, ${alarm.place === "region" ? "in" : "at"} ${isWave(alarm) ? "the whole map" : where(alarm)}, ${span(alarm)}.`,
    now && ` With later reports those hold ${now}.`,
  ];
}

function caveats({ alarm, counts, messages, outbreak }) {
  const last = messages.at(-1);
  const notes = [];
  if (alarm.active && alarm.tier === "watch") notes.push("On the watch list: too weak to wake anyone. It pages if it grows.");
  if (!alarm.active) {
    const merged = last.merged_into && [" ", link({ alarm: last.merged_into }, {}, "Open that cluster")];
    notes.push([last.summary, merged]);
  }
  if (alarm.active && alarm.provisional) notes.push(`Raised early: this ${site.period} is still being counted.`);
  if (!outbreak.counts && outbreak.names.length && !isAnyCase(alarm)) notes.push("The first cases of this outbreak are no longer kept, so there is no table of them.");
  const told = messages.find((each) => each.page)?.start;
  if (told < outbreak.began) notes.push(`It paged as "since ${period(told)}". Later scans put its start at ${period(outbreak.began)}.`);
  for (const other of outbreak.overlaps.slice(0, 3)) {
    notes.push(["Some of these cases also count for the outbreak in ", link({ alarm: other.cluster_id }, {}, places(other.names)), "."]);
  }
  if (alarm.active && counts?.trend?.direction === "falling") notes.push("Reports that are still to come can undo a fall.");
  const regions = alarm.names.filter((_, i) => alarm.regions[i] in alarm.regions_left_out);
  const left = [...Object.keys(alarm.left_out).map((facility) => facility || "the feed"), ...regions];
  if (left.length) notes.push(`The scan left out, as new or misdated, cases from ${places(left, 3, "sources")}.`);
  return notes.map((note) => html("p", { class: "caveat" }, note));
}

function regionTable(alarm, counts) {
  const names = Object.keys(counts.regions[0].streams);
  const streams = names.length > 1 ? names : [];
  const line = (label, own, cells) => [label, count(own.observed), amount(own.expected), ratio(own), ...cells];
  const rows = counts.regions.slice(0, MOST_ROWS).map((row) => line(row.name, row, streams.map((name) => count(row.streams[name]))));
  if (counts.regions.length > MOST_ROWS) rows.push([`${count(counts.regions.length - MOST_ROWS)} more`]);
  const foot = [line("In the cluster", counts, streams.map((name) => count(counts.streams[name])))];
  const expected = (name) => (alarm.streams[name] ? amount(alarm.streams[name].expected) : "–");
  if (streams.length) foot.push(["The scan expected", "", "", "", ...streams.map(expected)]);
  return table(`Cases by ${alarm.place} and stream`, [capital(alarm.place), "Cases", "Expected", "Ratio", ...streams], rows, foot);
}

function messagesAndKin({ messages, related }) {
  const message = (each) => html("li", {}, html("time", {}, period(each.period)), html("span", {}, each.summary));
  const other = (each) =>
    html("li", {}, stateTag(each), link({ alarm: each.cluster_id }, {}, `${each.monitor}: ${where(each)}${among(each)}`));
  return [
    card("Messages", html("ul", { class: "log" }, messages.map(message).reverse())),
    related.length > 0 && card("Other clusters of this outbreak", html("ul", { class: "log" }, related.map(other))),
  ];
}

function outbreakTable({ outbreak }) {
  const { counts, place } = outbreak;
  const periods = counts.series.filter((row) => row.period >= counts.start && row.period <= counts.end);
  const usual = (own) => (own.expected === null ? "–" : amount(own.expected));
  const cell = (cases) => (cases === null ? "×" : count(cases));
  const line = (label, own, cells) => [label, count(own.observed), usual(own), own.since ? period(own.since, false) : "", ...cells.map(cell)];
  const rows = counts.regions.slice(0, MOST_ROWS).map((row) => line(row.name, row, row.cases));
  const head = [capital(place), "Cases", "Usually", "In it since", ...periods.map((row) => period(row.period, false))];
  const all = () => [
    [place, "name", "period", "cases"],
    ...counts.regions.flatMap((row) => row.cases.map((cases, at) => [row.region, row.name, periods[at].period, cases])),
  ];
  const title = `By ${place} and ${site.period}`;
  return html(
    "section",
    { class: "card by-period" },
    html("div", { class: "row" }, html("h2", {}, title), saveButton(`outbreak-${outbreak.began.slice(0, 10)}`, all)),
    table(`Cases ${title.toLowerCase()}`, head, rows, [line("All", counts, periods.map((row) => row.observed))]),
    counts.regions.length > MOST_ROWS && muted(`These are the ${MOST_ROWS} that add most to it. The total and the CSV have all ${count(counts.regions.length)}.`),
    counts.expected !== null && muted(`"Usually" is from the ${plural(counts.history, site.period)} before it began.`, site.mask_below > 1 && ` × is ${HIDDEN}.`),
  );
}

/** Of the outbreak, or where that has none, of the scan's periods. */
function outbreakMap(view, map) {
  const { alarm, counts, outbreak } = view;
  const zone = { regions: outbreak.regions, names: map.regions.filter((each) => outbreak.regions.includes(each.region)).map((each) => each.name) };
  if (outbreak.place === "facility") {
    const about = { title: "Where half of the extra cases live, or more", outlined: "homes" };
    return zone.names.length > 0 && site.region_count > 1 && mapCard(map, null, zone, outbreak.outline, about);
  }
  const own = outbreak.counts?.map && outbreak.counts;
  const ofScan = alarm.place === "region" ? counts : null;
  return mapCard(map, own || ofScan, zone, outbreak.outline, { title: own ? "Cases over the usual" : undefined, outlined: "outbreak" });
}

function alarmLead(view) {
  const { alarm, outbreak } = view;
  const whole = asCluster(view);
  const others = alarm.monitors.filter((name) => name !== alarm.monitor);
  const within = outbreak.place === "facility" ? { facility: outbreak.counts?.regions[0].region } : { region: isWave(whole) ? null : outbreak.regions.slice(0, 200) };
  const explore = outbreak.counts && exploreLink({ stream: outbreak.streams?.filter(Boolean), ...within, ...outbreak.group }, { "data-key": "explore" }, "explore");
  return html(
    "section",
    { class: `card lead${lastToEnd(view).active && alarm.tier === "alarm" ? " active" : ""}` },
    html("p", { class: "kicker" }, stateTag(lastToEnd(view)), html("b", {}, subject(whole), among(alarm) !== among(whole) && among(alarm) && `, strongest${among(alarm)}`), verdictTag(alarm)),
    html("h1", {}, where(whole)),
    muted(
      `${span(whole)} · monitor ${alarm.monitor}`,
      others.length > 0 && ` · also found by ${places(others, 3, "monitors")}`,
      [" · ", link({ alarm: alarm.cluster_id }, { "data-key": "self" }, "link")],
      explore && [" · ", explore],
    ),
    facts(view),
    briefing(view),
    html("p", { class: "muted why" }, scanInWords(view), alarm.why && ` ${alarm.why}`),
    caveats(view),
  );
}

function alarmDetails(view, map) {
  const { alarm, counts, outbreak } = view;
  const [course, zone] = outbreak.counts ? [outbreak.counts, asCluster(view)] : [counts, alarm];
  const words = outbreak.counts ? { marked: "outbreak", expected: "usual" } : { marked: "cluster" };
  return [
    whoCard(view),
    html(
      "div",
      { class: "pair" },
      outbreakMap(view, map),
      html(
        "div",
        {},
        course && card(`Cases each ${site.period} ${THERE[zone.place][zone.regions.length > 1 ? 1 : 0]}`, casesChart(course, words)),
        !isAnyCase(alarm) && card("Score of each scan", scoresChart(view.scores, true)),
      ),
    ),
    outbreak.counts && outbreakTable(view),
    counts && card([`By ${alarm.place} and stream${among(alarm)}, in the scan's ${site.period}s `, html("span", { class: "muted" }, span(counts))], regionTable(alarm, counts)),
    messagesAndKin(view),
  ];
}

function alarmParts(view, map) {
  const whole = asCluster(view);
  return { title: `${subject(whole)}: ${where(whole, 2)}`, lead: [view, () => alarmLead(view)], details: [view, () => alarmDetails(view, map)] };
}
