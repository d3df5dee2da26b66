// The thread on which our crate runs. It answers requests in order.

import { load } from "./module";
import type { FromWorker, ToWorker } from "./protocol";

const post = (message: FromWorker) => postMessage(message);
const loaded = load(new URL("pxem.wasm", location.href), (stream, bytes) => post({ stream, bytes }));
let isInterrupted = false;
let queue: Promise<void> = Promise.resolve();

/** Lets waiting messages arrive. A timer would do too, but browsers slow timers down. */
function takeMessages(): Promise<unknown> {
  const channel = new MessageChannel();
  channel.port2.postMessage(null);
  return new Promise((resolve) => {
    channel.port1.onmessage = resolve;
  });
}

async function answer(request: object, input: Uint8Array): Promise<void> {
  const ask = await loaded;
  let reply = ask(request, input);
  // The debugger works in slices, and answers `null` until it has stopped.
  while (reply === null) {
    await takeMessages();
    reply = ask({ kind: isInterrupted ? "interrupt" : "work" });
  }
  post({ reply });
}

addEventListener("message", ({ data }: MessageEvent<ToWorker>) => {
  isInterrupted = data === "interrupt";
  if (data === "interrupt") return;
  queue = queue.then(() => answer(data.request, data.input)).catch((error) => post({ crash: String(error) }));
});
