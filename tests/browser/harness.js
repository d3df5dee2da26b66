// Chromium, and a server for the built playground. CHROMIUM names the browser, if it is not on the PATH.

import { execFileSync } from "node:child_process";
import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { basename, extname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { chromium } from "playwright-core";

/** @typedef {import("playwright-core").Page} Page */
/** @typedef {import("../../playground/page/protocol").Outcome} Outcome */
/** @typedef {import("../../playground/page/protocol").Settings} Settings */
/** @typedef {import("../../playground/page/protocol").Source} Source */

export const root = fileURLToPath(new URL("../..", import.meta.url));
export const dist = join(root, "playground/dist");
/** As a plain server may, it does not know the type of a .wasm file. */
const TYPES = new Map([
  [".html", "text/html"],
  [".js", "text/javascript"],
  [".css", "text/css"],
]);

export function launch() {
  const executablePath = process.env.CHROMIUM ?? execFileSync("which", ["chromium"], { encoding: "utf8" }).trim();
  return chromium.launch({ executablePath });
}

/** It serves from a folder, and not from the top, and does not keep the process alive. */
export async function serve() {
  const server = createServer(async (request, response) => {
    const name = basename(request.url ?? "");
    const body = await readFile(join(dist, name)).catch(() => null);
    response.writeHead(body ? 200 : 404, { "content-type": TYPES.get(extname(name)) ?? "application/octet-stream" });
    response.end(body);
  });
  await new Promise((resolve) => server.listen(0, "127.0.0.1", () => resolve(null)));
  server.unref();
  const { port } = /** @type {import("node:net").AddressInfo} */ (server.address());
  return `http://127.0.0.1:${port}/folder/index.html`;
}

/** If SCREENSHOTS names a folder, it saves a picture there. @param {Page} page @param {string} name */
export async function screenshot(page, name, fullPage = true) {
  if (process.env.SCREENSHOTS) await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}.png`), fullPage });
}

/**
 * Runs a program in a Worker of the page, without its controls. In the input and the two streams, the code points 0
 * to 255 stand for bytes.
 * @param {Page} page @param {Source} source @param {Settings} settings @param {string} input
 * @returns {Promise<Outcome & { output: string, errors: string }>}
 */
export async function runInWorker(page, source, settings, input) {
  // As one string, a large input or output crosses over quickly.
  const result = await page.evaluate(
    (json) => {
      const { request, input } = JSON.parse(json);
      const kept = /** @type {{ worker?: Worker }} */ (globalThis);
      kept.worker ??= new Worker("worker.js");
      const { worker } = kept;
      /** @type {Record<string, string>} */
      const streams = { output: "", errors: "" };
      const bytes = new Uint8Array(input.length).map((_, index) => input.charCodeAt(index));
      worker.postMessage({ request, input: bytes });
      return new Promise((resolve, reject) => {
        worker.onmessage = ({ data }) => {
          if (data.reply) resolve(JSON.stringify({ ...data.reply, ...streams }));
          else if (data.stream) streams[data.stream] += Array.from(data.bytes, (byte) => String.fromCharCode(byte)).join("");
          else {
            delete kept.worker;
            reject(new Error(data.crash));
          }
        };
      });
    },
    JSON.stringify({ request: { kind: "run", source, settings }, input }),
  );
  return JSON.parse(result);
}
