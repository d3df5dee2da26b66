// The playground in Chromium, against the native `jit`. Build both first, and run `npm install` in tests/browser.
//
//     node benches/browser.js [--interpret] [WORKLOAD | FILE.b]...
//
// It times loading and running a program, without the start of the process or the page. With --interpret, the
// playground is timed without its JIT.

import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { basename, extname, join } from "node:path";
import { launch, root, runInWorker, serve } from "../tests/browser/harness.js";

const RUNS = 3;
const LINE = "The quick brown fox jumps over 13 lazy dogs, and Pxem keeps up.\n";
/** The long inputs of benches/speed/workloads.rs. @type {Record<string, string>} */
const WORKLOADS = {
  "lcg.txt": "50000000\n",
  "collatz.txt": `${"100000\n".repeat(10)}0\n`,
  "primes.txt": "700000\n",
  "euclid.txt": "3000000\n",
  "fib.txt": "39\n",
  "ackermann.txt": "3 10\n",
  "subsets.txt": "22\n",
  "josephus.txt": `${"1000000\n".repeat(100)}0\n`,
  "pascal.txt": "16000\n",
  "bubble.txt": "12000\n",
  "tape.txt": "20 2000001\n",
  "fizzbuzz.txt": "20000000\n",
  "upcase.txt": LINE.repeat(1_000_000),
  "words.txt": LINE.repeat(1_000_000),
  "mirror.txt": LINE.repeat(1_000_000),
  "dust-sieve.dust": "10000000\n",
  "dust-sort.dust": "40000\n",
  "dust-far.dust": "40000000\n",
  "bf-sweep.b": LINE.repeat(150),
  "bf-divide.b": LINE.repeat(30_000),
  "sesos-weeks.sasm": "200000000\n",
  "silos-sieve.silos": "30000000\n",
  "fourier-primes.fourier": "4000000\n",
  "cubically-collatz.cb": `${"100000\n".repeat(15)}0\n`,
  "woefully-sum.woe": "200000000\n",
};
/** @type {Record<string, string>} */
const LANGUAGES = { ".txt": "listing", ".dust": "pixiedust", ".b": "brainfuck", ".cb": "cubically", ".woe": "woefully" };

/** @param {number[]} values */
const median = (values) => values.sort((a, b) => a - b)[values.length >> 1] ?? Number.NaN;

const pxem = process.env.PXEM ?? join(root, "target/release/pxem");
const interpret = process.argv.includes("--interpret");
const named = process.argv.slice(2).filter((argument) => argument !== "--interpret");
const browser = await launch();
const address = await serve();
const ratios = [];
for (const name of named.length > 0 ? named : Object.keys(WORKLOADS)) {
  const path = name in WORKLOADS ? join(root, "benches/workloads", name) : name;
  const input = WORKLOADS[name] ?? "";
  const language = LANGUAGES[extname(path)] ?? extname(path).slice(1);
  const source = { language, name: "", text: readFileSync(path, "utf8"), escapes: false, hash: false };
  const page = await browser.newPage();
  await page.goto(address);
  const native = [];
  const inBrowser = [];
  for (let run = 0; run < RUNS; run += 1) {
    const ran = spawnSync(pxem, [path, "--stats=json"], { input, maxBuffer: 2 ** 30, encoding: "latin1" });
    const stats = JSON.parse(ran.stderr);
    native.push(stats.parse_seconds + stats.template_seconds + stats.pause_seconds + stats.run_seconds);
    const outcome = await runInWorker(page, source, { interpret }, input);
    if (outcome.output !== ran.stdout) throw new Error(`${name}: the outputs differ`);
    inBrowser.push(outcome.seconds);
  }
  await page.close();
  const ratio = median(inBrowser) / median(native);
  ratios.push(ratio);
  const times = [native, inBrowser].map((seconds) => `${(1000 * median(seconds)).toFixed(0).padStart(6)} ms`);
  console.log(`${basename(name).padEnd(24)} native ${times[0]}  Chromium ${times[1]}  ${ratio.toFixed(2)}`);
}
const mean = Math.exp(ratios.reduce((sum, ratio) => sum + Math.log(ratio), 0) / ratios.length);
console.log(`geometric mean ${mean.toFixed(2)}, worst ${Math.max(...ratios).toFixed(2)}`);
await browser.close();
