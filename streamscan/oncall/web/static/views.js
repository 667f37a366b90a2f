// The main part of the page: one alarm, or one monitor's last scan. Each view begins with its lead card.

const TRENDS = {
  high: { rising: "▲ Growing", falling: "▼ Falling", unclear: "No clear trend" },
  low: { rising: "▲ Recovering", falling: "▼ Falling", unclear: "No clear trend" },
};
const THERE = { region: ["in this region", "in these regions"], facility: ["at this facility", "at these facilities"] };
const MOST_ROWS = 200;

function stateTag(alarm) {
  if (!alarm.active) return tag("over", alarm.ended ? `Ended ${period(alarm.ended)}` : "Ended");
  if (alarm.tier === "watch") return tag("watch", "Watching");
  if (alarm.quiet_scans) return tag("warn", "Not in the last scan");
  return tag("alarm", alarm.provisional ? "New, provisional" : capital(alarm.status));
}

function fact(label, value, note, kind = "") {
  return html("div", { class: kind }, html("dt", {}, label), html("dd", {}, html("b", {}, value), html("span", {}, note)));
}

function trendFact(alarm, trend) {
  const label = alarm.active ? "Trend" : "Trend afterwards";
  if (!trend) return fact(label, "Too early", "to tell");
  const several = plural(trend.periods, site.period);
  const preposition = { day: "on", hour: "from", week: "in the week of" }[site.period] ?? "in";
  const when = `${trend.periods > 1 ? `in the ${several} to` : preposition} ${period(trend.period)}${trend.open ? " so far" : ""}`;
  const before = `${ratio(trend.before)} the ${trend.periods > 1 ? several : site.period} before`;
  const hidden = trend.latest.observed === null || trend.before.observed === null;
  const note = hidden ? when : `${ratio(trend.latest)} ${when}, ${before}`;
  return fact(label, TRENDS[alarm.direction][trend.direction], note, alarm.active && alarm.direction === "high" ? trend.direction : "");
}

function facts(alarm, counts) {
  const hidden = alarm.observed === null;
  const { history } = alarm.thresholds;
  const cases = fact("Cases", hidden ? `< ${site.mask_below}` : count(alarm.observed), `in ${plural(alarm.duration, site.period)}`);
  if (isAnyCase(alarm)) return html("dl", { class: "facts" }, cases);
  const score = hidden ? "" : `score ${amount(alarm.score)}${history === null ? "" : `, threshold ${amount(history)}`}`;
  return html(
    "dl",
    { class: "facts" },
    cases,
    !hidden && fact("Against expected", ratio(alarm), `${amount(alarm.expected)} were expected${alarm.final ? " by now" : ""}`),
    alarm.active && alarm.tier === "alarm" && alarm.final && fact("Likely in the end", likely(alarm.final), `if it goes on; reports are ${percent(alarm.final.complete)} complete`),
    counts && trendFact(alarm, counts.trend),
    alarm.recurrence_days === null
      ? !hidden && fact("Score", amount(alarm.score), `the threshold is ${amount(history)}`)
      : fact("Modelled chance: once in", recurrence(alarm.recurrence_days, alarm.p_value), score),
  );
}

function caveats({ alarm, counts, messages }) {
  const last = messages.at(-1);
  const notes = [];
  if (alarm.active && alarm.tier === "watch") notes.push("On the watch list: too weak to wake anyone. It pages if it grows.");
  if (!alarm.active) {
    const merged = last.merged_into && [" ", link({ alarm: last.merged_into }, {}, "Open that cluster")];
    notes.push([last.summary, " It is shown at its strongest.", merged]);
  }
  if (alarm.active && alarm.provisional) notes.push(`Raised early: this ${site.period} is still being counted.`);
  if (!counts && isAnyCase(alarm)) notes.push("There is too little history for counts by region or over time.");
  else if (!counts) notes.push("The cases behind this alarm are no longer kept, so there are no counts by region or over time.");
  else if (counts.observed !== alarm.observed) {
    const now = counts.observed === null ? `fewer than ${site.mask_below} cases` : plural(counts.observed, "case");
    notes.push(`With later reports the same regions and ${site.period}s now hold ${now}. The map, chart and table show those.`);
  }
  if (alarm.active && counts?.trend?.direction === "falling") notes.push("Reports that are still to come can undo a fall.");
  const regions = alarm.names.filter((_, i) => alarm.regions[i] in alarm.regions_left_out);
  const left = [...Object.keys(alarm.left_out).map((facility) => facility || "the feed"), ...regions];
  if (left.length) notes.push(`Not counted, as new or misdated: cases from ${places(left, 3, "sources")}.`);
  return notes.map((note) => html("p", { class: "caveat" }, note));
}

function regionTable(alarm, counts) {
  if (!counts) return html("p", {}, places(alarm.names, MOST_ROWS));
  const names = Object.keys(counts.regions[0].streams);
  const streams = names.length > 1 ? names : [];
  const line = (label, own, cells) => [label, count(own.observed), amount(own.expected), ratio(own), ...cells];
  const total = (word, key) => streams.map((name) => (alarm.streams[name] ? word(alarm.streams[name][key]) : "–"));
  const rows = counts.regions.map((row) => line(row.name, row, streams.map((name) => count(row.streams[name]))));
  const foot = [line("In the cluster", alarm, total(count, "observed"))];
  if (streams.length) foot.push(["Expected by stream", "", "", "", ...total(amount, "expected")]);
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

function homesCard(map, { alarm, outline }, redraw) {
  const names = map.regions.filter((each) => alarm.homes.includes(each.region)).map((each) => each.name);
  return names.length > 0 && site.region_count > 1 && mapCard(map, null, { regions: alarm.homes, names }, outline, redraw, "Where half of the extra cases live, or more");
}

function methodOf({ statistic, zones, streams, each, place, any_case: anyCase, max_duration: longest }) {
  const field = each.find((name) => name !== "stream");
  const named = streams.length ? places(streams, 3, "streams") : each.includes("stream") ? "every stream" : "all cases";
  const what = `${named}${field ? `, whole and by ${field.replaceAll("_", " ")},` : ""}`;
  if (anyCase) return `Pages for any case of ${what} once for each episode in a ${place}.`;
  const there = place === "facility" ? "at the facilities" : zones === "all" ? "on the whole map" : `in ${zones} zones`;
  return `${capital(statistic)} scan of ${what} ${there}, up to ${plural(longest, site.period)} long.`;
}

function memberCard({ monitor, members, stream }) {
  const row = (each) => [
    each.stream === stream || saved ? html("b", {}, each.name) : link({ monitor, stream: each.stream }, {}, each.name),
    count(each.observed),
    plural(each.max_duration, site.period),
    each.groups || "–",
    each.is_scanned ? "Yes" : "Not yet",
  ];
  return members.length > 0 && card("Streams", table("Streams of this monitor", ["Stream", "Cases", "In the last", "Groups", "Scanned"], members.map(row)));
}

function alarmView(view, map, redraw) {
  const { alarm, counts } = view;
  const found = `${span(alarm)} · monitor ${alarm.monitor}`;
  const others = alarm.monitors.filter((name) => name !== alarm.monitor);
  return [
    html(
      "section",
      { class: `card lead${alarm.active && alarm.tier === "alarm" ? " active" : ""}` },
      html("p", { class: "kicker" }, stateTag(alarm), html("b", {}, subject(alarm)), verdictTag(alarm)),
      html("h1", {}, where(alarm)),
      muted(found, others.length > 0 && ` · also found by ${places(others, 3, "monitors")}`, " · ", link({ alarm: alarm.cluster_id }, { "data-key": "self" }, "link")),
      facts(alarm, counts),
      alarm.why && html("p", { class: "muted why" }, alarm.why),
      briefing(view),
      caveats(view),
    ),
    whoCard(view),
    html(
      "div",
      { class: "pair" },
      alarm.place === "facility" ? homesCard(map, view, redraw) : mapCard(map, counts, alarm, view.outline, redraw),
      html(
        "div",
        {},
        counts && card(`Cases each ${site.period} ${THERE[alarm.place][alarm.regions.length > 1 ? 1 : 0]}`, casesChart(counts, true)),
        !isAnyCase(alarm) && card("Score of each scan", scoresChart(view.scores, true)),
      ),
    ),
    card(`By ${alarm.place} and stream`, regionTable(alarm, counts)),
    messagesAndKin(view),
  ];
}

function monitorView(view, map) {
  const { counts, clusters } = view;
  const monitor = site.monitors.find((each) => each.name === view.monitor);
  const { place, each: family, any_case: anyCase } = monitor.settings;
  const shown = view.members.find((each) => each.stream === view.stream)?.name;
  const label = (each) => (family.length ? `${subject(each)}: ${where(each)}` : where(each));
  const row = (each) => [label(each), period(each.start), count(each.observed), amount(each.expected), amount(each.score), chance(each.p_value)];
  const facility = (each) => [each.name, count(each.observed), amount(each.expected), ratio(each)];
  return [
    html(
      "section",
      { class: "card lead" },
      html("h1", {}, `Monitor ${monitor.name}`),
      muted(methodOf(monitor.settings), shown && ` Shown here: ${shown}.`),
      monitor.state !== "ok" && html("p", { class: "caveat" }, capital(monitorNews(monitor))),
    ),
    html(
      "div",
      { class: "pair" },
      place === "region" ? mapCard(map, counts) : counts && card("By facility", table("Cases by facility", ["Facility", "Cases", "Expected", "Ratio"], counts.regions.map(facility))),
      html(
        "div",
        {},
        counts && card(`Cases each ${site.period} ${place === "region" ? "on the whole map" : "at all facilities"}`, casesChart(counts, false)),
        !anyCase && card("Top score of each scan", scoresChart(view.scores, false)),
      ),
    ),
    clusters.length > 0 &&
      card(
        "Strongest clusters of the last scan",
        muted(family.length || anyCase ? "Those that are alarms, or on the watch list." : "Every scan has a strongest cluster. Only one that passes the thresholds is an alarm."),
        table("Strongest clusters", ["Regions", "Since", "Cases", "Expected", "Score", "p"], clusters.map(row)),
      ),
    memberCard(view),
  ];
}
