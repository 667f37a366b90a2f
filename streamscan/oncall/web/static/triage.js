// What helps to judge an alarm: who is affected, whether it is real, and people's verdicts.

const ANSWERS = { acknowledged: "Acknowledge", confirmed: "Confirm", dismissed: "Dismiss" };
const VERDICT_TAGS = { acknowledged: "watch", confirmed: "alarm", dismissed: "over" };
const NAME_KEY = "streamscan name";

const percent = (share) => `${Math.round(100 * share)}%`;

function verdictTag(alarm) {
  if (alarm.verdict) return tag(VERDICT_TAGS[alarm.verdict.state], capital(alarm.verdict.state));
  return alarm.active && alarm.tier === "alarm" && !saved && tag("warn", "Not acknowledged");
}

function briefing({ who_summary: summary, doubts }) {
  return [
    summary && html("p", { class: "who" }, summary),
    doubts.map((doubt) => html("p", { class: "caveat doubt" }, html("b", {}, "Is it real? "), doubt.text)),
  ];
}

function breakdownTable([field, { groups, unknown }]) {
  const label = capital(field.replaceAll("_", " "));
  if (!groups.length) return muted(`${label}: no message gives it.`);
  const share = (value) => (value === null ? "–" : percent(value));
  const row = (group) => {
    const cells = [group.name, count(group.observed), share(group.share), share(group.usual_share)];
    return group.stands_out ? [`▲ ${cells[0]}`, ...cells.slice(1)].map((cell) => html("b", {}, cell)) : cells;
  };
  const rows = [...groups.map(row), ...(unknown === 0 ? [] : [["not known", count(unknown), "", ""]])];
  return table(`Cases by ${field}`, [label, "Cases", "Share", "Usually"], rows);
}

function whoCard({ who, who_summary: summary }) {
  const fields = Object.entries(who ?? {});
  const about = summary
    ? "Against the usual mix of these regions. ▲ marks a difference beyond chance."
    : "Nothing stands out from the usual mix of these regions.";
  return fields.length > 0 && card("Who is affected", muted(about), html("div", { class: "mixes" }, fields.map(breakdownTable)));
}

/** A browser may refuse to store anything. */
function rememberedName(name) {
  try {
    if (name) localStorage.setItem(NAME_KEY, name);
    return localStorage.getItem(NAME_KEY);
  } catch {
    return null;
  }
}

function answerForm({ outbreak_id: outbreak, cluster_id: clusterId, verdict: standing }) {
  const field = (label, name, more) => html("label", {}, label, html("input", { name, "data-key": `${name} ${outbreak}`, ...more }));
  const problem = html("p", { class: "bad", role: "alert" });
  const submit = async (event) => {
    event.preventDefault();
    const { by, note } = event.target.elements;
    problem.textContent = "";
    try {
      await ask(`alarms/${clusterId}/verdict`, { state: event.submitter.value, by: by.value, note: note.value });
    } catch (error) {
      problem.textContent = `Not recorded: ${error.status ? error.message : "the server does not answer"}.`;
      return;
    }
    rememberedName(by.value);
    // The form may have been built anew meanwhile.
    document.querySelectorAll("#answer [name=note]").forEach((input) => (input.value = ""));
    await refresh();
  };
  // Enter in a field would press the first button. It adds a note to the standing verdict instead.
  const keydown = (event) => {
    if (event.key !== "Enter" || event.isComposing || event.target.tagName !== "INPUT") return;
    event.preventDefault();
    event.currentTarget.querySelector(`button[value=${standing?.state ?? "acknowledged"}]`).click();
  };
  const button = ([value, label]) => html("button", { value, "data-key": value }, label);
  return html(
    "form",
    { class: "answer", submit, keydown },
    field("Your name", "by", { required: "", maxlength: 100, autocomplete: "name", value: rememberedName() }),
    field("Note, naming no patient (optional)", "note", { maxlength: 2000, autocomplete: "off" }),
    html("div", { class: "buttons" }, Object.entries(ANSWERS).map(button)),
    problem,
  );
}

function answerCard({ alarm, verdicts }) {
  const said = (each) =>
    html(
      "li",
      {},
      tag(VERDICT_TAGS[each.state], capital(each.state)),
      html("span", {}, "by ", html("b", {}, each.by), ` at ${moment(each.at)}`, each.note && html("q", {}, each.note)),
    );
  const advice = "Nobody has answered yet. Acknowledge it if you are looking into it; confirm or dismiss it once you know.";
  const standing = alarm.verdict;
  const ofAPart = verdicts.at(-1)?.state === "dismissed" && standing?.state !== "dismissed";
  const whole = standing ? `is ${standing.state} by ${standing.by}` : "needs a verdict";
  return card(
    "Verdict",
    ofAPart && html("p", {}, html("b", {}, `This outbreak ${whole}.`), " It has merged from several, and only a part was dismissed."),
    verdicts.length ? html("ul", { class: "log verdicts" }, verdicts.map(said).reverse()) : muted(advice),
    answerForm(alarm),
  );
}

/** How a monitor's pages have been answered, or nothing before the first verdict. */
function trackRecord({ confirmed, dismissed, confirmed_share: share, seconds_to_acknowledge: seconds }) {
  const decided = share !== null && `${percent(share)} confirmed (${count(confirmed)} of ${count(confirmed + dismissed)})`;
  const waited = seconds !== null && `median time to acknowledge ${seconds < 60 ? "under 1 min" : duration(seconds)}`;
  return capital([decided, waited].filter(Boolean).join(", "));
}
