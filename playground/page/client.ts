// The page's end of a Worker.

import type { Exchanges, FromWorker, Stream, ToWorker } from "./protocol";

/** What a request fails with if the Worker was ended on purpose. */
export class Stopped extends Error {}

interface Waiter {
  resolve(reply: never): void;
  reject(error: Error): void;
}

export class Client {
  private worker: Worker | null = null;
  private waiters: Waiter[] = [];

  /** `write` gets what programs write. */
  constructor(private readonly write: (stream: Stream, bytes: Uint8Array) => void = () => {}) {}

  ask<Kind extends keyof Exchanges>(
    kind: Kind,
    body: Exchanges[Kind][0],
    input: Uint8Array = new Uint8Array(),
  ): Promise<Exchanges[Kind][1]> {
    this.post({ request: { kind, ...body }, input });
    return new Promise((resolve, reject) => this.waiters.push({ resolve, reject }));
  }

  /** Asks the debugger to stop where it is. */
  interrupt(): void {
    this.post("interrupt");
  }

  /** Ends the Worker, whatever it is doing. The next request starts another. */
  terminate(reason: Error = new Stopped()): void {
    this.worker?.terminate();
    this.worker = null;
    for (const waiter of this.waiters.splice(0)) waiter.reject(reason);
  }

  private post(message: ToWorker): void {
    this.worker ??= this.start();
    this.worker.postMessage(message);
  }

  private start(): Worker {
    const worker = new Worker("worker.js");
    worker.onerror = () => this.terminate(new Error("the Worker could not start"));
    worker.onmessage = ({ data }: MessageEvent<FromWorker>) => {
      if (worker !== this.worker) return;
      if ("stream" in data) this.write(data.stream, data.bytes);
      else if ("reply" in data) this.waiters.shift()?.resolve(data.reply as never);
      else this.terminate(new Error(data.crash));
    };
    return worker;
  }
}
