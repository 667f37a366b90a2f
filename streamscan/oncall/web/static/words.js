// Numbers, dates and names as people read them. Times stay in the service's zone, whatever the reader's.
// Charts and tables must word numbers in the browser. A test holds them to the words of base/words.py.

const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const HIDDEN = "hidden";

/** The latest /api/monitors, which also says what a period is. */
let site = null;
/** The year that goes without saying, if there is one. */
let plainYear = null;

function yearOfAll(dates) {
  const years = new Set(dates.filter(Boolean).map((iso) => iso.slice(0, 4)));
  return years.size === 1 ? [...years][0] : null;
}

const count = (n) => (n === null ? HIDDEN : n.toLocaleString("en-US"));
const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;
const percent = (share) => `${Math.round(100 * share)}%`;
const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

function amount(value) {
  if (value === null) return HIDDEN;
  if (value >= 100) return count(Math.round(value));
  return value >= 0.95 ? value.toFixed(1) : String(Number(value.toPrecision(2)));
}

function ratio({ observed, expected }) {
  if (observed === null) return HIDDEN;
  return expected > 0 ? `${amount(observed / expected)}×` : "–";
}

const likely = (final) => (final.likely === null ? HIDDEN : `${count(final.likely)} (${count(final.low)} to ${count(final.high)})`);

function duration(seconds) {
  if (seconds < 90 * 60) return `${Math.round(seconds / 60)} min`;
  return seconds < 2 * 86400 ? `${(seconds / 3600).toFixed(1)} h` : `${(seconds / 86400).toFixed(1)} days`;
}

const day = (iso) => `${Number(iso.slice(8, 10))} ${MONTHS[iso.slice(5, 7) - 1]}`;
const moment = (iso) => `${iso.slice(11, 16)} on ${day(iso)}${iso.startsWith(plainYear) ? "" : ` ${iso.slice(0, 4)}`}`;

function period(iso, withYear = !iso.startsWith(plainYear)) {
  const year = iso.slice(0, 4);
  if (site.period === "year") return year;
  if (site.period === "month") return `${MONTHS[iso.slice(5, 7) - 1]} ${year}`;
  return `${day(iso)}${withYear ? ` ${year}` : ""}${iso.length > 10 ? ` ${iso.slice(11, 16)}` : ""}`;
}

function span({ start, end }) {
  return period(start, true) === period(end, true) ? period(end, true) : `${period(start, start.slice(0, 4) !== end.slice(0, 4))} to ${period(end, true)}`;
}

function ago(iso) {
  const minutes = Math.floor((Date.parse(site.now) - Date.parse(iso)) / 60000);
  if (minutes < 1) return "just now";
  if (minutes < 120) return `${minutes} min ago`;
  return minutes < 2880 ? `${Math.floor(minutes / 60)} hours ago` : `${Math.floor(minutes / 1440)} days ago`;
}

function places(names, most = 3, noun = "regions") {
  const shown = names.length <= most + 1 ? names : [...names.slice(0, most), `${count(names.length - most)} more ${noun}`];
  const separator = shown.some((name) => name.includes(",")) ? "; " : ", ";
  return shown.length === 1 ? shown[0] : `${shown.slice(0, -1).join(separator)} and ${shown.at(-1)}`;
}

/** The fitted tail of the replicates has been checked down to this p-value. */
const CHECKED_P = 1e-4;

function recurrence(days, p = 1) {
  if (p < CHECKED_P) return `over ${recurrence((days * p) / CHECKED_P).replace("over ", "")}`;
  if (days > 365250) return "over 1,000 years";
  if (days >= 730.5) return plural(Math.round(days / 365.25), "year");
  return days >= 2 ? plural(Math.round(days), "day") : plural(Math.round(days * 24), "hour");
}

const chance = (p) => (p === null ? "–" : p < CHECKED_P ? `under ${CHECKED_P}` : String(+p.toPrecision(3)));

const isWave = (cluster) => cluster.place !== "facility" && cluster.regions.length === site.region_count && site.region_count > 1;
const where = (cluster, most) => (isWave(cluster) ? "The whole map" : places(cluster.names, most, cluster.place === "facility" ? "facilities" : "regions"));

/** As in " among ages 0 to 4", for a family's group. */
function among(cluster) {
  const [field, name] = Object.entries(cluster.member ?? {}).find(([key]) => key !== "stream") ?? [];
  if (!field) return "";
  if (field === "age_group" && /^[<>\d]/.test(name)) return ` among ages ${name.replace(/(?<=\d) ?[-–] ?(?=\d)/, " to ")}`;
  return field === "sex" ? ` among ${name} patients` : ` among the ${field.replaceAll("_", " ")} ${name}`;
}

const isAnyCase = (alarm) => site.monitors.find((each) => each.name === alarm.monitor)?.settings.any_case;

/** Those that carry a quarter of the excess or more. */
function leadingStreams(alarm) {
  const sign = alarm.direction === "high" ? 1 : -1;
  const streams = Object.entries(alarm.streams);
  const leading = streams.filter(
    ([, own]) =>
      streams.length === 1 ||
      (own.observed !== null && sign * (own.observed - own.expected) >= Math.abs(alarm.observed - alarm.expected) / 4),
  );
  return leading.map(([name]) => name);
}

/** As in "Respiratory cluster". */
function subject(alarm) {
  const [more, fewer] = isWave(alarm) ? ["rise", "fall"] : [isAnyCase(alarm) ? "episode" : "cluster", "shortfall"];
  return capital(`${leadingStreams(alarm).join(" and ")} ${alarm.direction === "high" ? more : fewer}${among(alarm)}`.trim());
}

function size(cluster) {
  if (cluster.observed === null) return `Fewer than ${site.mask_below} cases`;
  if (isAnyCase(cluster)) return plural(cluster.observed, "case");
  return `${plural(cluster.observed, "case")}, ${amount(cluster.expected)} expected`;
}
