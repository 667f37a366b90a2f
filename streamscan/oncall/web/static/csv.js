// Saves a table as CSV, also from a report that has no server.

/** A spreadsheet must not run a name from a feed as a formula, also where it splits cells at semicolons. */
function csvCell(value) {
  if (typeof value !== "string") return value ?? "";
  return `"${value.replace(/(^|;)(?=[\s"]*[=+\-@＝＋－＠])/g, "$1'").replaceAll('"', '""')}"`;
}

/** A hidden count is an empty cell. */
function saveButton(name, rows) {
  const click = () => {
    const text = rows().map((row) => `${row.map(csvCell).join(",")}\r\n`);
    const url = URL.createObjectURL(new Blob(["\ufeff", ...text], { type: "text/csv" }));
    html("a", { href: url, download: `${name}.csv` }).click();
    setTimeout(() => URL.revokeObjectURL(url), 60000);
  };
  return html("button", { type: "button", click, "data-key": `save ${name}` }, "Save as CSV");
}
