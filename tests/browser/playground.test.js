// The playground's page, as its users meet it. Build it first, with playground/build.

import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { after, test } from "node:test";
import { deflateSync, gzipSync } from "node:zlib";
import { dist, launch, root, screenshot, serve } from "./harness.js";

/** @typedef {import("playwright-core").Page} Page */

const browser = await launch();
after(() => browser.close());
const address = await serve();

/** @param {object | string} work */
const link = (work) => `#v1.${deflateSync(typeof work === "string" ? work : JSON.stringify(work)).toString("base64url")}`;

/**
 * Opens the page with some work. It fails if the page raises an error, opens a dialog or asks another server.
 * @param {string} name @param {object | string} work @param {(page: Page) => Promise<void>} check
 * @param {import("playwright-core").BrowserContextOptions} [options]
 */
function visit(name, work, check, options) {
  test(name, async () => {
    const context = await browser.newContext({ viewport: { width: 1280, height: 760 }, ...options });
    const page = await context.newPage();
    page.setDefaultTimeout(60_000);
    /** @type {string[]} */
    const faults = [];
    page.on("pageerror", (error) => faults.push(error.message));
    page.on("dialog", (dialog) => faults.push(dialog.message()));
    context.on("request", (request) => request.url().startsWith(new URL(".", address).href) || faults.push(request.url()));
    await page.goto(address + (typeof work === "string" ? work : link(work)));
    if (work) await shows(page, "#notice", /link/);
    await check(page);
    assert.deepEqual(faults, []);
    await context.close();
  });
}

/** @param {Page} page @param {string} selector @param {string | RegExp} text */
function shows(page, selector, text) {
  return page.locator(selector, { hasText: text }).first().waitFor();
}

/** @param {Page} page @param {string} id */
function textOf(page, id) {
  return page.locator(`#${id} .cm-line`).allTextContents().then((lines) => lines.join("\n"));
}

/** @param {Page} page @param {string | RegExp} status */
async function run(page, status = "Ended") {
  await page.click("#run");
  await shows(page, "#status", status);
  return textOf(page, "output");
}

/** Presses a key, and waits for the debugger. @param {Page} page @param {string} key */
async function move(page, key) {
  await page.keyboard.press(key);
  await page.waitForFunction(() => document.body.dataset.phase === "paused");
}

/** @param {Page} page @param {string} name @param {number[]} bytes */
async function drop(page, name, bytes) {
  const dataTransfer = await page.evaluateHandle(
    (file) => {
      const transfer = new DataTransfer();
      transfer.items.add(new File([new Uint8Array(file.bytes)], file.name));
      return transfer;
    },
    { name, bytes },
  );
  await page.dispatchEvent("#text .cm-content", "drop", { dataTransfer });
  await shows(page, "#notice", name);
}

test("all of it takes under 1 MB compressed", () => {
  const sizes = readdirSync(dist).map((name) => gzipSync(readFileSync(join(dist, name))).length);
  assert.ok(sizes.reduce((sum, size) => sum + size) < 1_000_000, String(sizes));
});

visit("a newcomer runs the first program with the keyboard", "", async (page) => {
  await shows(page, "#size", "17 bytes");
  await page.keyboard.press("Control+Enter");
  await shows(page, "#output", "Hello, world!");
  const reached = new Set();
  for (let presses = 0; presses < 30; presses += 1) {
    await page.keyboard.press("Tab");
    reached.add(await page.evaluate(() => document.activeElement?.closest("[id]")?.id));
  }
  for (const id of ["language", "run", "step", "name", "text", "input", "output", "explain"]) assert.ok(reached.has(id), id);
  await screenshot(page, "first");
});

visit("every example runs, and has no findings", "", async (page) => {
  const outputs = [];
  for (let index = 1; index < (await page.locator("#examples option").count()); index += 1) {
    await page.selectOption("#examples", { index });
    outputs.push((await run(page, "Ended after")).split("\n")[0]);
    assert.equal(await page.locator("#findings .error, #findings .warning").count(), 0);
  }
  assert.deepEqual(outputs.slice(0, 4), ["Hello, world!", "144", "15511210043330985984000000", "2178309"]);
  assert.ok(outputs.length > 10 && outputs.every(Boolean), String(outputs));
});

visit("hot code is compiled, unless that is switched off", { name: "._.c.w01.-.-.c.a.n", input: "3000000" }, async (page) => {
  assert.equal(await run(page, "compiled to WebAssembly"), "0");
  await page.uncheck("#compiles");
  assert.equal(await run(page, "It was interpreted"), "0");
});

visit("Stop ends an endless loop, whose output has been shown", { name: "a.o.w.a" }, async (page) => {
  for (const isCompiled of [true, false]) {
    await page.setChecked("#compiles", isCompiled);
    await page.click("#run");
    await shows(page, "#output .cm-line", "a");
    await page.keyboard.press("Escape");
    await shows(page, "#status", "Stopped");
  }
});

for (const [name, error] of [
  [".wabc.p.a", "the output limit of 1 MiB was reached"],
  [".w11.a", "the memory limit of 256 MiB was reached"],
  ["a.e", "nested more than 1000000 deep"],
]) {
  visit(`a runaway program ends: ${error}`, { name, text: ".e" }, async (page) => {
    await run(page, "status 3");
    await shows(page, "#report", error);
    await move(page, "F8");
    await shows(page, "#report", error);
  });
}

visit("commands are coloured, and findings are in place", { name: "é1.w.n.a.a" }, async (page) => {
  await shows(page, "#findings .error", "no loop to close");
  assert.equal(await page.locator("#name .cm-lintRange-error").textContent(), ".a");
  assert.deepEqual(await page.locator("#name .literal, #name .io").allTextContents(), ["é1", ".n"]);
  await page.selectOption("#language", "pixiedust");
  await page.fill("#text .cm-content", "++ .*+\n++ ✨");
  await shows(page, "#text .cm-lintRange-error", "✨");
  await run(page, "status 2");
});

visit("a dropped file's name is the program, and its bytes are exact", "", async (page) => {
  await drop(page, ".f.n.n.n.pxe", [0xff, 0x5c, 0x0d]);
  assert.equal(await run(page), "2559213");
  await drop(page, "bang.b", [...Buffer.from(`${"+".repeat(33)}.`)]);
  assert.equal(await run(page), "!");
  await page.click("#undo");
  assert.equal(await run(page), "2559213");
});

visit("looking at examples loses no work, and a wrong language is pointed out", { name: "mine.p" }, async (page) => {
  for (const index of [2, 3, 10]) await page.selectOption("#examples", { index });
  await page.click("#undo");
  assert.equal(await run(page), "mine");
  await drop(page, "fizzbuzz.txt", [...readFileSync(join(root, "examples/fizzbuzz.silos"))]);
  await shows(page, "#findings", "looks like S.I.L.O.S");
});

visit("it explains, and writes a golf answer", { name: "ak.-.n" }, async (page) => {
  await page.click("#explain summary");
  await shows(page, "#explanation", "push 10");
  await page.click("#answer");
  await shows(page, "#notice", "answer");
  assert.match(await page.inputValue("#copied"), /^# Pxem, 6 bytes/);
});

visit("the debugger steps both ways, and stops at a breakpoint in the margin", "", async (page) => {
  await page.selectOption("#examples", { label: "Pxem: Fibonacci, by recursion" });
  await page.locator("#text .cm-lineNumbers .cm-gutterElement", { hasText: /^6$/ }).click();
  await move(page, "F8");
  await shows(page, "#status", /Stopped at a breakpoint.*line 6/);
  await shows(page, "#parts", "called from");
  const state = await page.textContent("#parts");
  await move(page, "F10");
  assert.notEqual(await page.textContent("#parts"), state);
  await move(page, "Shift+F10");
  assert.equal(await page.textContent("#parts"), state);

  await page.locator("#text .margin .cm-gutterElement:visible", { hasText: "●" }).click();
  await move(page, "F8");
  assert.equal(await textOf(page, "output"), "2178309\n");
});

visit("going back hides output, and going on shows it once", { name: "ab.o.o" }, async (page) => {
  await move(page, "F8");
  await move(page, "Shift+F10");
  assert.deepEqual([await textOf(page, "output"), await page.textContent("#name .current")], ["a", ".o"]);
  await move(page, "F8");
  assert.equal(await textOf(page, "output"), "ab");
});

visit("Pause interrupts the debugger, and a key sets a breakpoint within a line", { name: "a.o1.w.c.c.s.a" }, async (page) => {
  await page.keyboard.press("F8");
  await shows(page, "#output .cm-line", "a");
  await move(page, "Escape");
  await shows(page, "#status", "Interrupted");
  await page.locator("#name .plain", { hasText: ".s" }).click();
  await page.keyboard.press("F9");
  await move(page, "F8");
  assert.equal(await page.textContent("#name .current"), ".s");
});

visit("a link that it makes opens the same work, and runs nothing", { language: "brainfuck", text: ",+.", input: "é", cells: "16" }, async (page) => {
  await page.click("#link");
  await shows(page, "#notice", /link (is copied|from here)/);
  const made = await page.inputValue("#copied");
  await page.selectOption("#examples", { index: 1 });
  await page.goto(made);
  await shows(page, "#text", ",+.");
  assert.deepEqual([await page.inputValue("#input"), await page.inputValue("#cells")], ["é", "16"]);
  await shows(page, "#size", "3 bytes");
  assert.deepEqual([await page.textContent("#status"), await textOf(page, "output")], ["", ""]);
});

/** People keep links, so this text must never change. */
const STORED_LINK = "#v1.eJxFjlsKwjAURNfifIfgo7aaLUh1AwVJ21st5kWSQlXciQtwXa5EQxH_hjMMc-4wUhME3s9XVRnuOHEDhkhjhAA_8obPwNAbNySwWK6ydV5stvN_AgOFRjoKENEPxHCW4fzLjdWuV6nrpAoJkFLh-1j3p7S0HQQuRA4MtWz3g67JQ-BG3oIhELUQKMCg5ViStv6aPPJyIochTmZ5tsPjA6U7Pxk";

visit("a link of version 1 opens whole", STORED_LINK, async (page) => {
  assert.equal(await run(page), "✨\n152415787532388367501905199875019052100");
  const kept = await page.evaluate(() => JSON.parse(localStorage.getItem("pxem.v1.current") ?? ""));
  assert.deepEqual(kept, {
    language: "pxem",
    name: "✨\\n.p.e.n",
    text: "._.c.!",
    input: "12345678901234567890",
    escapes: true,
    hash: true,
    compiles: false,
    cells: "big",
    eof: "keep",
    badNumber: "zero",
    seed: "7",
    maxMemory: "16M",
    maxOutput: "64K",
  });
});

for (const [fragment, message] of [
  [STORED_LINK.slice(0, -9), "damaged"],
  ["#v1.%%%", "damaged"],
  [link("[1"), "damaged"],
  [link({ language: "constructor" }), "damaged"],
  [link({ text: 7 }), "damaged"],
  ["#v2.abc", "newer playground"],
  [link({ text: "a".repeat(50_000_000) }), "too large"],
  [`#v1.${"A".repeat(300_000)}`, "too large"],
]) {
  visit(`a bad link gets a message: ${fragment.slice(0, 30)}`, fragment, async (page) => {
    await shows(page, "#notice", message);
    assert.equal(await run(page), "Hello, world!");
  });
}

const MARKUP = "<img src=x onerror=alert(1)></pre>";

visit("a link's text stays text", { name: `${MARKUP}.p.a`, text: MARKUP, input: MARKUP }, async (page) => {
  await page.click("#explain summary");
  assert.equal(await run(page), MARKUP);
  await move(page, "F10");
  await shows(page, "#status", "<img");
  assert.equal(await page.locator("img:not(.cm-widgetBuffer)").count(), 0);
});

visit("a reload loses no work, even that on a link", { name: "a.p" }, async (page) => {
  await page.fill("#name .cm-content", "edited.p");
  await page.fill("#input", "12");
  await page.selectOption("#cells", "big");
  await page.reload();
  assert.equal(await run(page), "edited");
  assert.deepEqual([await page.inputValue("#input"), await page.inputValue("#cells")], ["12", "big"]);
});

visit("it counts primes in the debugger", "", async (page) => {
  await page.selectOption("#examples", { index: 5 });
  await page.locator("#text .cm-lineNumbers .cm-gutterElement", { hasText: /^7$/ }).click();
  for (let stops = 0; stops < 30; stops += 1) await move(page, "F8");
  for (let steps = 0; steps < 2; steps += 1) await move(page, "F10");
  await page.click("#explain summary");
  await shows(page, "#explanation", "push");
  await screenshot(page, "playground", false);
});

visit(
  "it draws the cube, in the dark, on a phone",
  { language: "cubically", text: "RUF'+2%" },
  async (page) => {
    for (let steps = 0; steps < 4; steps += 1) await move(page, "F10");
    assert.equal(await page.locator("#parts [class*=colour-]").count(), 54);
    assert.equal(await page.evaluate(() => getComputedStyle(document.body).backgroundColor), "rgb(15, 19, 24)");
    assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth));
    await screenshot(page, "phone");
  },
  { colorScheme: "dark", viewport: { width: 375, height: 740 }, isMobile: true },
);
