// What helps to judge an alarm: who is affected, and whether it is real.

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
    ? "Against the mix of these places before it began. ▲ marks a difference beyond chance."
    : "Nothing stands out from the mix of these places before it began.";
  return fields.length > 0 && card("Who is affected", muted(about), html("div", { class: "mixes" }, fields.map(breakdownTable)));
}
