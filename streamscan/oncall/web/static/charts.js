// The two charts: cases against expectation, and scores against the threshold.

const PLOT = { height: 170, left: 38, top: 14, bottom: 148 };

function roundSteps(most) {
  const power = 10 ** Math.floor(Math.log10(most / 3));
  const step = Math.max(1, [1, 2, 5, 10].find((factor) => factor * power >= most / 4) * power);
  return Array.from({ length: Math.floor(most / step) + 1 }, (_, i) => i * step);
}

/** A frame with a slot for each row. `draw` gets the scales and returns the marks. */
function plot(label, rows, most, { ticks = roundSteps(most), warp = (value) => value, width = 400 }, draw) {
  const right = width - 6;
  const slot = (right - PLOT.left) / Math.max(rows.length, 6);
  const x = (i) => right - (rows.length - i - 0.5) * slot;
  const y = (value) => PLOT.bottom - (warp(value) / warp(most)) * (PLOT.bottom - PLOT.top);
  const every = Math.ceil((38 + 7 * period(rows[0].period).length) / slot);
  const date = (row, i) =>
    (rows.length - 1 - i) % every === 0 &&
    x(i) > PLOT.left &&
    svg("text", x(i) > right - 45 ? { x: Math.min(right, x(i) + 20), y: 165, class: "end" } : { x: x(i), y: 165 }, period(row.period));
  const level = (value) => [
    svg("line", { class: "grid", x1: PLOT.left, x2: right, y1: y(value), y2: y(value) }),
    svg("text", { class: "end", x: PLOT.left - 5, y: y(value) + 4 }, value >= 1e4 ? `${value / 1000}k` : count(value)),
  ];
  const steps = (key) =>
    rows
      .map((row, i) => {
        const move = i > 0 && rows[i - 1][key] !== null ? "L" : "M";
        return row[key] === null ? "" : `${move}${x(i) - slot / 2} ${y(row[key])}h${slot}`;
      })
      .join("");
  return svg(
    "svg",
    { class: "chart", viewBox: `0 0 ${width} ${PLOT.height}`, role: "img", "aria-label": label },
    ticks.map(level),
    rows.map(date),
    draw({ x, y, slot, steps }),
  );
}

/** `marked` names what lies from `counts.start` to `counts.end`. */
function casesChart(counts, { marked, isWide, expected = "expected" }) {
  // A period that has only just begun would read as a fall.
  const rows = counts.series.filter((row, i) => !row.open || row.observed !== 0 || i === 0);
  const width = isWide && innerWidth > 700 ? 800 : 400;
  const most = Math.max(4, ...rows.flatMap((row) => [row.observed, row.expected, row.final?.high ?? 0])) * 1.05;
  const isLate = rows.some((row) => row.final);
  const within = (row) => marked && row.period >= counts.start && row.period <= counts.end;
  const label = (row) => `${period(row.period)}${row.open ? " so far" : ""}`;
  const usual = (row) => (row.expected === null ? "–" : amount(row.expected));
  const chart = plot("Cases and expected cases over time", rows, most, { width }, ({ x, y, slot, steps }) => [
    rows.map(({ final }, i) => {
      if (!final || final.likely === null) return null;
      const box = { x: x(i) - slot * 0.4, width: slot * 0.8, y: y(final.likely), height: y(0) - y(final.likely) };
      return svg("rect", { class: `bar to-come${within(rows[i]) ? " hot" : ""}`, ...box }, svg("title", {}, `${label(rows[i])}: likely ${likely(final)}`));
    }),
    rows.map((row, i) => {
      const title = svg("title", {}, `${label(row)}: ${count(row.observed)}, ${expected} ${usual(row)}`);
      if (row.observed === null) return svg("text", { x: x(i), y: PLOT.bottom - 2 }, "×", title);
      const box = { x: x(i) - slot * 0.4, width: slot * 0.8, y: y(row.observed), height: y(0) - y(row.observed) };
      return svg("rect", { class: `bar${within(row) ? " hot" : ""}${row.open ? " open" : ""}`, ...box }, title);
    }),
    rows.map(({ final }, i) => final?.high > final?.low && svg("path", { class: "range", d: `M${x(i)} ${y(final.low)}V${y(final.high)}` })),
    svg("path", { class: "reference", d: steps("expected") }),
  ]);
  const late = ({ final }) => (isLate ? [percent(final?.complete ?? 1), final ? likely(final) : "–"] : []);
  const head = [capital(site.period), "Cases", capital(expected), ...(isLate ? ["Complete", "Likely in the end"] : [])];
  return [
    chart,
    legend([
      marked && ["bar hot", `in the ${marked}`],
      ["bar", marked ? `other ${site.period}s` : "cases"],
      ["reference", isLate || rows.at(-1).complete < 1 ? `${expected} by now` : expected],
      rows.some((row) => row.final?.high) && ["bar to-come", "likely to come"],
      rows.some((row) => row.final?.high) && ["range", "90% range"],
      rows.at(-1).open && ["bar open", "still counting"],
      rows.some((row) => row.observed === null) && ["cross", HIDDEN],
    ]),
    rows.at(-1).final && muted(`Cases are reported late: those of ${period(rows.at(-1).period)} are about ${percent(rows.at(-1).final.complete)} complete.`),
    folded(
      "cases",
      "As a table",
      table("Cases over time", head, rows.map((row) => [label(row), count(row.observed), usual(row), ...late(row)]).reverse()),
    ),
  ];
}

function scoresChart(rows, isCluster) {
  if (!rows.length) return muted("There are no scores yet.");
  const most = Math.max(4, ...rows.flatMap((row) => [row.score, row.threshold])) * 1.08;
  // On a square-root scale the threshold stays visible beside a score a hundred times as high.
  const top = roundSteps(most).at(-1);
  const scale = { warp: Math.sqrt, ticks: [0, ...[top / 10, top * 0.4].filter((n) => n >= 1).map(Math.round), top] };
  const ours = (row) => row.here || !isCluster;
  const label = (row) => `${period(row.period)}${row.provisional ? " so far" : ""}`;
  const chart = plot("Scores of recent scans against the threshold", rows, most, scale, ({ x, y, steps }) => [
    svg("path", { class: "reference dashed", d: steps("threshold") }),
    rows.map((row, i) => {
      if (row.score === null) return svg("text", { x: x(i), y: PLOT.bottom - 2 }, "×");
      const title = svg("title", {}, `${label(row)}: score ${amount(row.score)}`);
      if (ours(row) && row.passed) return svg("path", { class: "passed", d: `M${x(i)} ${y(row.score) - 6}l6 6-6 6-6-6z` }, title);
      return svg("circle", { class: row.here ? "ring" : "dot", cx: x(i), cy: y(row.score), r: row.here ? 3.2 : 2.4 }, title);
    }),
  ]);
  const { threshold, p_limit: limit } = rows.findLast((row) => row.threshold ?? row.p_limit) ?? rows.at(-1);
  const needs = [threshold !== null && `a score over ${amount(threshold)}`, limit !== null && `p of ${chance(limit)} or less`];
  const passed = (row) => (!ours(row) ? "elsewhere" : row.passed ? "yes" : "no");
  const line = (row) => [label(row), amount(row.score), row.threshold === null ? "–" : amount(row.threshold), passed(row)];
  return [
    chart,
    legend([
      rows.some((row) => ours(row) && row.passed) && ["passed", isCluster ? "here, passed" : "passed"],
      rows.some((row) => row.here && !row.passed) && ["ring", "here, did not pass"],
      rows.some((row) => !row.here) && ["dot", isCluster ? "top score elsewhere" : "top score on the map"],
      threshold !== null && ["reference dashed", "threshold"],
    ]),
    needs.some(Boolean) && muted(`An alarm takes ${needs.filter(Boolean).join(" and ")}.`),
    folded("scores", "As a table", table("Scores", ["Scan", "Score", "Threshold", "Passed"], rows.map(line).reverse())),
  ];
}
