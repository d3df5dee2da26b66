// The languages, case by case, through the WebAssembly build. CASES may name another folder of them.

import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { after, test } from "node:test";
import { launch, root, runInWorker, serve } from "./harness.js";

/** @typedef {import("./harness.js").Settings} Settings */
/** @typedef {string | { first?: string, repeat: string, times: number, then?: string | object } | undefined} Text */

const folder = process.env.CASES ?? join(root, "tests/cases");
const browser = await launch();
after(() => browser.close());
const page = await browser.newPage();
await page.goto(await serve());

/** @type {Record<string, Settings>} */
const MODES = { interpreted: { interpret: true }, eager: { "hot-threshold": 0 }, soon: { "hot-threshold": 2 } };
const UNITS = "BKMG";

/** @param {Text} text @returns {string} */
function expand(text = "") {
  if (typeof text === "string") return text;
  return (text.first ?? "") + text.repeat.repeat(text.times) + expand(/** @type {Text} */ (text.then));
}

/** @param {string} bytes */
function withEscapes(bytes) {
  return bytes.replace(/[^ -[\]-~]/g, (byte) => `\\x${byte.charCodeAt(0).toString(16).padStart(2, "0")}`);
}

/** @param {string[]} flags @returns {Record<string, string | number>} */
function settingsOf(flags) {
  const entries = flags.flatMap((flag, index) => {
    const value = flags[index + 1] ?? "";
    const unit = Math.max(0, UNITS.indexOf(value.slice(-1)));
    const isNumber = flag.startsWith("--max-") || flag === "--timeout";
    return flag.startsWith("--") ? [[flag.slice(2), isNumber ? Number.parseFloat(value) * 1024 ** unit : value]] : [];
  });
  return Object.fromEntries(entries);
}

/** A file is opened as the page opens one that is dropped. @param {string} name @param {string} bytes */
async function open(name, bytes) {
  await page.setInputFiles("#file", { name, mimeType: "", buffer: Buffer.from(bytes, "latin1") });
  await page.waitForFunction((wanted) => document.getElementById("notice")?.textContent?.startsWith(wanted), `Opened ${name}`);
  return page.evaluate(() => {
    document.getElementById("notice")?.replaceChildren();
    return JSON.parse(sessionStorage.getItem("pxem.v1.current") ?? "");
  });
}

/** @param {Record<string, Text>} example @param {Record<string, string | number>} flags */
async function sourceOf(example, flags) {
  if (!example.file || flags.lang === "pxem") {
    const name = withEscapes(expand(example.name ?? example.file));
    const text = withEscapes(expand(example.contents ?? example.source));
    return { language: "pxem", name, text, escapes: true, hash: false };
  }
  /** @type {Record<string, string>} */
  const extensions = { listing: ".txt", pixiedust: ".dust", brainfuck: ".b", cubically: ".cb", woefully: ".woe" };
  const file = flags.lang ? `program${extensions[flags.lang] ?? `.${flags.lang}`}` : expand(example.file);
  const work = await open(file, expand(example.source));
  return { ...work, escapes: work.escapes || "escapes" in flags };
}

for (const file of readdirSync(folder).filter((name) => name.endsWith(".jsonl"))) {
  test(file, async () => {
    const lines = readFileSync(join(folder, file), "utf8").trim().split("\n");
    const faults = [];
    let compiled = 0;
    for (const example of lines.map((line) => JSON.parse(line))) {
      const flags = settingsOf(example.flags ?? []);
      const source = await sourceOf(example, flags);
      const reports = new Set();
      for (const [mode, settings] of Object.entries(MODES)) {
        const ran = await runInWorker(page, source, { ...flags, ...settings }, expand(example.stdin));
        const isRight =
          ran.output === expand(example.stdout) &&
          ran.errors === expand(example.stderr) &&
          (ran.failure?.status ?? 0) === (example.status ?? 0) &&
          ran.fallback === null;
        if (!isRight) faults.push(`${example.id}, ${mode}: ${JSON.stringify(ran).slice(0, 400)}`);
        if (!flags.timeout) reports.add(ran.failure?.report);
        if (mode === "interpreted") assert.equal(ran.regions, 0);
        if (mode === "eager" && ran.regions > 0) compiled += 1;
      }
      if (reports.size > 1) faults.push(`${example.id}: the errors differ: ${[...reports].join("\n")}`);
    }
    assert.deepEqual(faults, []);
    assert.ok(compiled > lines.length / 2, `only ${compiled} of ${lines.length} were compiled`);
  });
}
