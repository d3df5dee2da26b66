// @ts-check
// The run from left to right, with a lane for each thing that the engine does.

/**
 * @typedef {{reason: string, cause: string, count: number, pc: number, place: string}} Exit
 * @typedef {object} Timeline
 * @property {{end: number, region: number | null, isTemplate: boolean}[]} runs
 * @property {{start: number, time: number, isPause: boolean, region: number | null}[]} compilations
 * @property {{at: number, region: number, exit: Exit}[]} deoptimisations
 * @typedef {{start: number, end: number, region: number | null, text: string, isTemplate?: boolean}} Span
 */

/** @param {number} time  In milliseconds. @returns {string} */
function showTime(time) {
  return time >= 1000 ? `${(time / 1000).toFixed(2)} s` : `${Number(time.toPrecision(3))} ms`;
}

/**
 * What ran between two samples, without the pauses for the compiler.
 * @param {Timeline} timeline
 * @returns {Span[]}
 */
function runningSpans({ runs, compilations }) {
  const pauses = compilations.filter((compilation) => compilation.isPause).reverse();
  let start = 0;
  return runs.flatMap(({ end, region, isTemplate }, index) => {
    /** @type {(region: number | null, isTemplate: boolean) => Omit<Span, "start" | "end">} */
    const tier = (region, isTemplate) => ({ region, isTemplate, text: region ? `region ${region}` : isTemplate ? "template code" : "the interpreter" });
    /** @type {Span[]} */
    const spans = [];
    for (let pause; (pause = pauses.at(-1)) && pause.start < end; pauses.pop()) {
      // No region can have run before the first was compiled.
      const before = pause.region === 1 && region ? tier(null, runs[index - 1]?.isTemplate ?? false) : tier(region, isTemplate);
      spans.push({ start, end: pause.start, ...before });
      start = pause.start + pause.time;
    }
    spans.push({ start, end, ...tier(region, isTemplate) });
    start = end;
    return spans;
  });
}

/**
 * @param {Timeline} timeline
 * @param {number} total
 * @param {(region: number) => void} open
 * @returns {HTMLElement[]}
 */
function drawTimeline(timeline, total, open) {
  /** @type {(label: string, kind: string, spans: Span[]) => HTMLElement} */
  const lane = (label, kind, spans) => {
    const time = spans.reduce((sum, span) => sum + span.end - span.start, 0);
    const drawing = element("svg:svg", { role: "img", "aria-label": `${label}: ${spans.length} times, ${showTime(time)} in all` });
    for (const { start, end, region, text } of spans) {
      const bar = { class: kind, x: `${(100 * start) / total}%`, width: `${Math.max(0.15, (100 * (end - start)) / total)}%`, height: 16 };
      const title = `${text}, at ${showTime(start)}${end > start ? ` for ${showTime(end - start)}` : ""}`;
      drawing.appendChild(element("svg:rect", bar, element("svg:title", {}, title))).addEventListener("click", () => region && open(region));
    }
    return element("div", { class: "lane" }, element("span", {}, label), drawing);
  };
  const running = runningSpans(timeline);
  const compiling = timeline.compilations.map(({ start, time, region }) => {
    return { start, end: start + time, region, text: region ? `compiling region ${region}` : "a region that was declined" };
  });
  const deoptimisations = timeline.deoptimisations.map(({ at, region, exit }) => {
    return { start: at, end: at, region, text: `${exit.reason}, time ${exit.count}, in region ${region}: ${exit.place}` };
  });
  return [
    lane("Interpreting", "interpreting", running.filter((span) => !span.region && !span.isTemplate)),
    lane("Template code", "template", running.filter((span) => span.isTemplate)),
    lane("Compiling", "compiling", compiling),
    lane("Optimised code", "native", running.filter((span) => span.region)),
    lane("Deoptimisations", "deoptimisation", deoptimisations),
    element("div", { class: "lane axis" }, ...[0, 1, 2, 3, 4].map((quarter) => element("span", {}, showTime((total * quarter) / 4)))),
  ];
}
