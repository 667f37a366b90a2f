// One monitor's last scan, and any of the clusters that it lists.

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
    each.stream === stream ? html("b", {}, each.name) : saved ? each.name : link({ monitor, stream: each.stream }, {}, each.name),
    count(each.observed),
    plural(each.max_duration, site.period),
    each.groups || "–",
    each.is_scanned ? "Yes" : "Not yet",
  ];
  return members.length > 0 && card("Streams", table("Streams of this monitor", ["Stream", "Cases", "In the last", "Groups", "Scanned"], members.map(row)));
}

function clusterCard(view, monitor) {
  const { each: family, any_case: anyCase } = monitor.settings;
  const opened = (cluster, at) => {
    const label = family.length ? `${subject(cluster)}: ${where(cluster)}` : where(cluster);
    const target = view.cluster_ids[at] ? { alarm: view.cluster_ids[at] } : { monitor: monitor.name, rank: at + 1 };
    if (view.rank === at + 1) return html("b", {}, label);
    return saved && savedView(target).problem ? label : link(target, { "data-key": `cluster ${at}` }, label);
  };
  const row = (each, at) => [opened(each, at), period(each.start), count(each.observed), amount(each.expected), amount(each.score), chance(each.p_value)];
  return card(
    `Strongest clusters of the scan of ${period(monitor.period)}`,
    muted(family.length || anyCase ? "Those that are alarms, or on the watch list." : "Every scan has a strongest cluster. Only one that passes the thresholds is an alarm."),
    table("Strongest clusters", [monitor.settings.place === "region" ? "Regions" : "Facilities", "Since", "Cases", "Expected", "Score", "p"], view.clusters.map(row)),
  );
}

function monitorLead(view, monitor, active) {
  const [cluster, shown] = [view.clusters[view.rank - 1], view.members.find((each) => each.stream === view.stream)?.name];
  const alarm = (each) => html("li", {}, stateTag(each), link({ alarm: each.cluster_id }, {}, `${subject(each)}: ${where(each)}`));
  return html(
    "section",
    { class: `card lead${active.length ? " active" : ""}` },
    html("h1", {}, `Monitor ${monitor.name}`),
    muted(methodOf(monitor.settings), shown && !cluster && ` Shown here: ${shown}.`),
    active.length > 0 && html("ul", { class: "log" }, active.map(alarm)),
    monitor.state !== "ok" && html("p", { class: "caveat" }, capital(monitorNews(monitor))),
    cluster &&
      html(
        "p",
        { class: "caveat" },
        `Shown here: cluster ${view.rank} of its last scan, in ${where(cluster)}, ${span(cluster)}. ${size(cluster)}. `,
        view.cluster_ids[view.rank - 1] ? "" : "It is no alarm. ",
        link({ monitor: monitor.name }, {}, "Show all places"),
      ),
  );
}

function monitorDetails(view, monitor, map) {
  const { counts } = view;
  const { place, any_case: anyCase } = monitor.settings;
  const cluster = view.clusters[view.rank - 1];
  const facility = (each) => [each.name, count(each.observed), amount(each.expected), ratio(each)];
  const there = cluster ? THERE[place][cluster.regions.length > 1 ? 1 : 0] : place === "region" ? "on the whole map" : "at all facilities";
  return [
    html(
      "div",
      { class: "pair" },
      place === "region" ? mapCard(map, counts, cluster, view.outline) : counts && card("By facility", table("Cases by facility", ["Facility", "Cases", "Expected", "Ratio"], counts.regions.map(facility))),
      html(
        "div",
        {},
        counts && card(`Cases each ${site.period} ${there}`, casesChart(counts, { marked: cluster && "cluster" })),
        !anyCase && card("Top score of each scan", scoresChart(view.scores, false)),
      ),
    ),
    cluster && counts && place === "region" && card("By region and stream", regionTable(cluster, counts)),
    view.clusters.length > 0 && clusterCard(view, monitor),
    memberCard(view),
  ];
}

function monitorParts(view, map, alarms) {
  const monitor = site.monitors.find((each) => each.name === view.monitor);
  const active = alarms.filter((alarm) => alarm.active && alarm.tier === "alarm" && alarm.active_in.includes(monitor.name));
  return {
    title: `Monitor ${monitor.name}`,
    lead: [[view, active, monitor.state, monitor.detail], () => monitorLead(view, monitor, active)],
    details: [[view, monitor.period], () => monitorDetails(view, monitor, map)],
  };
}
