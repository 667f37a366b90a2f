// The explorer: any stream, regions, hospital and group over time. The choice lies in the address, to be shared.

/** A choice that the server refuses still shows the form, to mend it. */
async function exploredView(query) {
  if (state.choices?.moves !== moves) state.choices = { ...(await ask("choices")), moves };
  const view = { page: "explore", query: String(query) };
  try {
    return { ...view, ...(await ask(withQuery("series", query))) };
  } catch (error) {
    if (error.status !== 400) throw error;
    return { ...view, refusal: error.message, series: [] };
  }
}

function choose(key, values) {
  const { query } = route();
  query.delete(key);
  for (const value of values.filter(Boolean)) query.append(key, value);
  history.pushState(null, "", address({ page: "explore", query }));
  loadView();
}

/** Those of the address, by id or by name. One that is not on the map is kept, so that it can be removed. */
function chosenRegions(query, map) {
  const find = (text) => {
    const alike = map.regions.filter((each) => each.name.toLowerCase() === text.toLowerCase());
    return map.regions.find((each) => each.region === text) ?? (alike.length === 1 ? alike[0] : null);
  };
  const named = query.getAll("region").flatMap((value) => (find(value) ? [value] : value.split(",").map((part) => part.trim())));
  return [...new Set(named.filter(Boolean))].map((text) => find(text) ?? { region: text, name: text });
}

function toggleRegion(id, map) {
  const ids = chosenRegions(route().query, map).map((each) => each.region);
  choose("region", ids.includes(id) ? ids.filter((each) => each !== id) : [...ids, id]);
}

function selectField(label, key, names, all, query) {
  const given = query.getAll(key).filter(Boolean).join(",");
  const option = (value, text = value) => html("option", { value, selected: value === given && "" }, text);
  const options = [option("", all), [...new Set([...names, given])].filter(Boolean).map((name) => option(name))];
  return html("label", {}, label, html("select", { "data-key": key, change: (event) => choose(key, [event.target.value]) }, options));
}

function dateField(label, key, query) {
  // While a year is typed, the field passes through the years 2, 20 and 202.
  const change = ({ target: { value } }) => (!value || value >= "1900") && choose(key, [value]);
  return html("label", {}, label, html("input", { type: "date", "data-key": key, value: query.get(key)?.slice(0, 10), change }));
}

function regionField(map) {
  const seen = new Map();
  for (const { name } of map.regions) seen.set(name, (seen.get(name) ?? 0) + 1);
  const labelOf = ({ name, region }) => (seen.get(name) > 1 ? `${name} (${region})` : name);
  const add = ({ target }) => {
    const text = target.value.trim().toLowerCase();
    const exact = map.regions.filter((each) => [labelOf(each), each.region].some((name) => name.toLowerCase() === text));
    const found = exact.length ? exact.slice(0, 1) : map.regions.filter((each) => each.name.toLowerCase().includes(text));
    if (!text) return;
    if (found.length !== 1) {
      target.setCustomValidity(found.length ? `${found.length} regions have that in their name. Choose one.` : "No region has that name.");
      return target.reportValidity();
    }
    target.value = "";
    choose("region", [...new Set([...chosenRegions(route().query, map), ...found].map((each) => each.region))]);
  };
  const input = (event) => {
    event.target.setCustomValidity("");
    if (!event.inputType || event.inputType === "insertReplacementText") add(event);
  };
  const keydown = (event) => event.key === "Enter" && add(event);
  return [
    html("label", {}, "Add a region", html("input", { list: "region-names", placeholder: "By name", autocomplete: "off", "data-key": "region", input, keydown })),
    html("datalist", { id: "region-names" }, map.regions.map((each) => html("option", { value: labelOf(each) }))),
  ];
}

function explorerForm(query, map) {
  const { streams, facilities, groups } = state.choices;
  const group = ([field, names]) => selectField(capital(field.replaceAll("_", " ")), field, names, "All", query);
  const limit = `Counts under ${site.mask_below} are hidden here too, but the difference between two choices can give them away. Share what you see as you would the counts themselves.`;
  return html(
    "section",
    { class: "card lead" },
    html("h1", {}, "Explore"),
    html(
      "form",
      { class: "choice", submit: (event) => event.preventDefault() },
      selectField("Stream", "stream", streams, "All cases", query),
      site.region_count > 1 && regionField(map),
      facilities.length > 0 && selectField("Hospital", "facility", facilities, "All", query),
      Object.entries(groups).map(group),
      dateField("From", "first", query),
      dateField("To", "last", query),
    ),
    site.mask_below > 1 && html("p", { class: "caveat doubt" }, limit),
  );
}

function choiceInWords(query, regions) {
  const { groups } = state.choices;
  const member = Object.fromEntries(Object.keys(groups).flatMap((field) => (query.get(field) ? [[field, query.get(field)]] : [])));
  const streams = query.getAll("stream").filter(Boolean).join(" and ");
  const at = query.get("facility") ? ` at ${query.get("facility")}` : "";
  const within = regions.length ? ` in ${places(regions.map((each) => each.name))}` : "";
  const ages = Object.entries(member).map(([field, name]) => among({ member: { [field]: name } })).join(",");
  return capital(`${streams || "all cases"}${ages}${within}${at}`);
}

function seriesCard(view, title) {
  const { series, kept } = view;
  if (view.refusal) return card("Nothing to show", html("p", { class: "bad", role: "alert" }, `${capital(view.refusal)}.`), link({ page: "explore" }, {}, "Start again"));
  if (!series.length) return card(title, muted(kept ? `Counts are kept only from ${span(kept)}.` : "There are no cases yet."));
  const closed = series.some((row) => !row.open) ? series.filter((row) => !row.open) : series;
  const sum = (key) => closed.reduce((total, row) => total + row[key], 0);
  const whole = { start: closed[0].period, end: closed.at(-1).period };
  const isWhole = closed.every((row) => row.observed !== null);
  const rows = () => [["period", "observed", "expected"], ...series.map((row) => [row.period, row.observed, row.expected])];
  return card(
    title,
    html("p", { class: "total" }, isWhole ? `${size({ observed: sum("observed"), expected: sum("expected") })}, ${span(whole)}` : span(whole)),
    casesChart(view, { isWide: true }),
    muted(`Expected is the mean of the ${plural(view.history, site.period)} before, by the rhythm of the stream, without its alarms. A monitor may expect another number.`),
    html("div", { class: "buttons" }, saveButton("series", rows), link({ page: "explore", query: view.query }, { "data-key": "self" }, "Link to this choice")),
  );
}

function explorerParts(view, map) {
  const query = new URLSearchParams(view.query);
  const regions = chosenRegions(query, map);
  const title = choiceInWords(query, regions);
  const chip = ({ region, name }) =>
    html("button", { class: "small", "aria-label": `Remove ${name}`, "data-key": `chip ${region}`, click: () => toggleRegion(region, map) }, `${name} ✕`);
  const details = () => [
    regions.length > 0 && html("div", { class: "buttons chips" }, regions.map(chip)),
    seriesCard(view, title),
    site.region_count > 1 && choosingMap(map, regions, (id) => toggleRegion(id, map)),
  ];
  return { title: `Explore: ${title}`, lead: [["explore", view.moves], () => explorerForm(query, map)], details: [view, details] };
}
