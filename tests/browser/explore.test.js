// The page that `pxem explore` writes, in a real browser.
//
// PXEM names the binary.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, test } from "node:test";
import { pathToFileURL } from "node:url";
import { launch, root, screenshot } from "./harness.js";

/** @typedef {import("playwright-core").Page} Page */

const pxem = process.env.PXEM ?? join(root, "target/release/pxem");
const browser = await launch();
const folder = mkdtempSync(join(tmpdir(), "pxem-browser-"));
after(async () => {
  await browser.close();
  rmSync(folder, { recursive: true });
});

/**
 * Fails if the page raises an error, opens a dialog or asks for anything.
 * @param {string[]} args
 * @param {string} input
 * @param {(page: Page) => Promise<void>} check
 */
async function explore(args, input, check) {
  const path = join(folder, "page.html");
  execFileSync(pxem, ["explore", ...args, "--out", path], { input, cwd: root, stdio: ["pipe", "ignore", "ignore"] });
  const page = await browser.newPage({ viewport: { width: 1400, height: 1000 } });
  /** @type {string[]} */
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("dialog", (dialog) => faults.push(dialog.message()));
  page.on("request", (request) => request.url() === pathToFileURL(path).href || faults.push(request.url()));
  await page.goto(pathToFileURL(path).href);
  await check(page);
  assert.deepEqual(faults, []);
  await page.close();
}

test("choosing a command lights it up in every column", () =>
  explore(["benches/workloads/primes.txt"], "200000", async (page) => {
    await page.locator("#source [data-pc]", { hasText: ".%" }).first().click();
    const columns = await page.locator("#columns > div").all();
    assert.ok(columns.length >= 5);
    for (const column of columns) await column.locator(".chosen").first().waitFor({ state: "attached" });
    assert.ok((await page.locator("#columns .added").count()) > 0);
    assert.ok((await page.locator("#graph .edge.back").count()) > 0 && (await page.locator("#graph .chosen").count()) > 0);
    assert.ok((await page.locator("#exits tr").count()) > 0 && (await page.locator("#timeline rect.native").count()) > 0);
    await screenshot(page, "light");
    for (const toggle of (await page.locator("#toggles input").all()).slice(1, -3)) await toggle.uncheck();
    assert.equal(await page.locator("#columns > div:visible").count(), 4);
    await screenshot(page, "explore", false);
  }));

test("the keyboard reaches the source, and moves from command to command", () =>
  explore(["examples/fibonacci.txt"], "30", async (page) => {
    await page.keyboard.press("Tab");
    const chosen = () => page.locator("#source .chosen").first().getAttribute("data-pc");
    await page.keyboard.press("ArrowDown");
    assert.equal(await chosen(), "0");
    await page.keyboard.press("ArrowDown");
    assert.equal(await chosen(), "1");
    await page.getByRole("group", { name: "machine code" }).press("ArrowDown");
    assert.match((await page.locator("#choice").textContent()) ?? "", /became \d+ machine instruction/);
  }));

test("it follows a dark theme", () =>
  explore(["benches/workloads/dust-sort.dust", "--compile=background"], "5000", async (page) => {
    const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
    assert.equal(await background(), "rgb(255, 255, 255)");
    await page.emulateMedia({ colorScheme: "dark" });
    assert.equal(await background(), "rgb(15, 19, 24)");
    await page.locator("#hotspots button").first().click();
    await screenshot(page, "dark");
  }));

test("the source stays text", () => {
  const code = "</script><img src=x onerror=alert(1)><!--.p";
  return explore(["-c", code, "--hot-threshold=0"], "", async (page) => {
    assert.ok((await page.locator("#source").textContent())?.includes(code));
    assert.equal(await page.locator("img").count(), 0);
  });
});

test("a run that compiles nothing says so", () =>
  explore(["examples/hello.txt"], "", async (page) => {
    assert.match((await page.locator("#notice").textContent()) ?? "", /Nothing was compiled/);
  }));

test("a large program draws little, and says what it leaves out", () => {
  const file = join(folder, "large.b");
  writeFileSync(file, `-[>.<-]${"+>".repeat(1000)}`.repeat(100));
  return explore([file], "", async (page) => {
    assert.match((await page.locator("#notice").textContent()) ?? "", /only the hottest 24 of 100 regions/);
    await page.selectOption("#region", { index: 5 });
    assert.ok((await page.locator("*").count()) < 5000);
  });
});
