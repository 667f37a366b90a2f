// People's answers: a verdict on an alarm, or a review of an entry of the watch list.

const ANSWERS = { acknowledged: "Acknowledge", confirmed: "Confirm", dismissed: "Dismiss" };
const VERDICT_TAGS = { acknowledged: "watch", confirmed: "alarm", dismissed: "over", reviewed: "over" };
const NAME_KEY = "streamscan name";
/** Buttons rest this long after an answer, and after the front page has moved to another outbreak. */
const REST_MS = 1200;

/** What the form says beside its fields. `question` asks before a confirmation is taken back. */
const answering = { outbreak: null, resting: false, problem: "", question: null };

/** A browser may refuse to store anything, and then this window remembers. */
const unstored = new Map();

function stored(storage, key, value) {
  if (value !== undefined) unstored.set(key, value);
  try {
    if (value !== undefined) window[storage].setItem(key, value);
    return window[storage].getItem(key) ?? "";
  } catch {
    return unstored.get(key) ?? "";
  }
}

const rememberedName = (name) => stored("localStorage", NAME_KEY, name);
const draftNote = (outbreak, note) => stored("sessionStorage", `streamscan note ${outbreak}`, note);

function verdictTag(alarm) {
  const given = alarm.verdict ?? alarm.review;
  if (given) return tag(VERDICT_TAGS[given.state], capital(given.state));
  return alarm.active && alarm.tier === "alarm" && !saved && tag("warn", "Not acknowledged");
}

function restButtons() {
  answering.resting = true;
  setTimeout(() => {
    answering.resting = false;
    render();
  }, REST_MS);
}

/** `given` has the fields of a verdict, or none for a review. */
async function sendAnswer(alarm, given) {
  if (answering.resting) return;
  const { outbreak_id: outbreak } = alarm;
  const note = draftNote(outbreak);
  Object.assign(answering, { outbreak, resting: true, problem: "", question: null });
  render();
  try {
    await ask(`alarms/${alarm.cluster_id}/${given.state ? "verdict" : "review"}`, { ...given, by: rememberedName(), note });
    if (draftNote(outbreak) === note) draftNote(outbreak, "");
  } catch (error) {
    const isAsking = error.status === 409 && given.unless_confirmed;
    answering[isAsking ? "question" : "problem"] = isAsking ? `${error.message}.` : `Not recorded: ${causeOf(error)}.`;
  }
  restButtons();
  await refresh();
}

function answerForm(alarm) {
  const { outbreak_id: outbreak } = alarm;
  const field = (label, name, keep, more) =>
    html("label", {}, label, html("input", { name, "data-key": name, input: (event) => keep(event.target.value), ...more }));
  const button = (label, given) => {
    const click = ({ target: { form } }) => {
      rememberedName(form.elements.by.value);
      if (form.reportValidity()) sendAnswer(alarm, given);
    };
    return html("button", { type: "button", value: given.state, click, "data-key": label, "data-rests": "" }, label);
  };
  const verdictButton = ([value, label]) => button(label, { state: value, unless_confirmed: value === "acknowledged" });
  const stay = () => stayOn(alarm);
  return html(
    "form",
    // Only a button gives an answer, and never Enter in a field.
    { class: "answer", submit: (event) => event.preventDefault(), focusin: stay, pointerdown: stay },
    field("Your name", "by", rememberedName, { required: "", maxlength: 100, autocomplete: "name", value: rememberedName() }),
    field("Note, naming no patient (optional)", "note", (note) => draftNote(outbreak, note), { maxlength: 2000, autocomplete: "off" }),
    html("div", { class: "buttons" }, alarm.tier === "alarm" ? Object.entries(ANSWERS).map(verdictButton) : button("Mark as reviewed", {})),
    html("p", { class: "bad", role: "alert" }),
    html("p", { class: "question", hidden: "" }, button("Take it back, and acknowledge", { state: "acknowledged" })),
  );
}

/** The form is built once for an outbreak, so that nothing moves under someone who is typing. This keeps it current. */
function updateAnswerForm(outbreak) {
  for (const button of document.querySelectorAll("[data-rests]")) button.setAttribute("aria-disabled", answering.resting);
  const form = document.querySelector("form.answer");
  if (!form) return;
  const { problem, question } = answering.outbreak === outbreak ? answering : {};
  const [alert, text] = [form.querySelector("[role=alert]"), problem || question || ""];
  if (alert.textContent !== text) alert.textContent = text;
  form.querySelector(".question").hidden = !question;
  if (form.elements.note.value !== draftNote(outbreak)) form.elements.note.value = draftNote(outbreak);
}

function answersGiven({ alarm, verdicts }) {
  const said = (each) =>
    html(
      "li",
      {},
      tag(VERDICT_TAGS[each.state], capital(each.state)),
      html("span", {}, "by ", html("b", {}, each.by), ` at ${moment(each.at)}`, each.note && html("q", {}, each.note)),
    );
  const list = (given) => html("ul", { class: "log verdicts" }, given.map(said).reverse());
  if (alarm.tier === "watch") {
    return alarm.review ? list([alarm.review]) : muted("Nobody has reviewed it, or it has doubled since. It still pages if it grows.");
  }
  const advice = "Nobody has answered yet. Acknowledge it if you are looking into it; confirm or dismiss it once you know.";
  const standing = alarm.verdict;
  const ofAPart = verdicts.at(-1)?.state === "dismissed" && standing?.state !== "dismissed";
  const whole = standing ? `is ${standing.state} by ${standing.by}` : "needs a verdict";
  return [
    ofAPart && html("p", {}, html("b", {}, `This outbreak ${whole}.`), " It has merged from several, and only a part was dismissed."),
    verdicts.length ? list(verdicts) : muted(advice),
  ];
}

/** Beside an entry in a list. Whoever has not given a name yet is led to the form. */
function reviewButton(entry) {
  const click = () => (rememberedName() ? sendAnswer(entry, {}) : go({ alarm: entry.cluster_id }));
  const label = `Mark ${where(entry, 2)} as reviewed`;
  return html("button", { class: "small", click, "aria-label": label, "data-key": `review ${entry.outbreak_id}`, "data-rests": "" }, "Mark as reviewed");
}

/** How a monitor's pages have been answered, or nothing before the first verdict. */
function trackRecord({ confirmed, dismissed, confirmed_share: share, seconds_to_acknowledge: seconds }) {
  const decided = share !== null && `${percent(share)} confirmed (${count(confirmed)} of ${count(confirmed + dismissed)})`;
  const waited = seconds !== null && `median time to acknowledge ${seconds < 60 ? "under 1 min" : duration(seconds)}`;
  return capital([decided, waited].filter(Boolean).join(", "));
}
