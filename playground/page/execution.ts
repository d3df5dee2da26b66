// Running and debugging.

import { Client, Stopped } from "./client";
import { byId, sentence } from "./dom";
import type { Form } from "./form";
import { drawMachine } from "./machine";
import { Output } from "./output";
import type { Exchanges, Failure, Move, Outcome, Span, Stop } from "./protocol";
import { settingsOf, sourceOf } from "./work";

export const MOVES: Move[] = ["back", "step", "next", "finish", "continue"];

/** `moving` is the debugger at work, and `paused` is the debugger at rest. */
type Phase = "idle" | "running" | "moving" | "paused";

type Request = Exchanges["run"][0];

export class Execution {
  private readonly streams = { output: new Output(byId("output")), errors: new Output(byId("errors")) };
  private readonly client = new Client((stream, bytes) => this.streams[stream].append(bytes));
  private phase: Phase = "idle";

  constructor(private readonly form: Form) {
    this.enter("idle");
  }

  async run(): Promise<void> {
    await this.start("running", async (request, input) => {
      this.say("Running…");
      this.showOutcome(await this.client.ask("run", request, input));
    });
  }

  /** The first move starts the debugger. `step` then stays before the first command, to show it. */
  async move(move: Move): Promise<void> {
    if (this.phase === "paused") return this.guard(() => this.moveOn(move));
    if (this.phase !== "idle" || move === "back") return;
    await this.start("moving", async (request, input) => {
      const first = await this.client.ask("debug", request, input);
      if (first.failure) return this.showFailure(first.failure);
      const breakpoints = await this.sendBreakpoints();
      const isAtBreakpoint = breakpoints.some((it) => it?.field === first.span?.field && it?.from === first.span?.from);
      if (move === "continue" && !isAtBreakpoint) await this.moveOn(move);
      else this.showStop(first);
    });
  }

  /** It interrupts the debugger, and ends anything else. So a second press always ends it. */
  stop(): void {
    if (this.phase === "moving" && byId("stop").textContent === "Pause") {
      this.client.interrupt();
      byId("stop").textContent = "Stop";
    } else if (this.phase !== "idle") {
      this.end();
      this.say("Stopped.");
    }
  }

  /** The program or its options have changed, so what is marked in it no longer holds. A run goes on. */
  outdate(): void {
    if (this.phase === "moving" || this.phase === "paused") {
      this.end();
      this.say("Debugging has ended, since something was changed.");
    }
    // This is called during an editor's update, which must end first.
    queueMicrotask(() => this.mark(null));
  }

  /** For other work. */
  reset(): void {
    this.end();
    for (const stream of Object.values(this.streams)) stream.clear();
    this.say("");
  }

  breakpointsChanged(): void {
    if (this.phase === "paused") this.guard(() => this.sendBreakpoints());
  }

  private async start(phase: Phase, work: (request: Request, input: Uint8Array) => Promise<void>): Promise<void> {
    const seed = byId<HTMLInputElement>("seed");
    if (seed.checkVisibility() && !seed.reportValidity()) return;
    this.reset();
    this.enter(phase);
    const entered = this.form.work;
    const request = { source: sourceOf(entered), settings: settingsOf(entered) };
    await this.guard(() => work(request, new TextEncoder().encode(entered.input)));
  }

  private async guard(work: () => Promise<unknown>): Promise<void> {
    try {
      await work();
    } catch (error) {
      if (error instanceof Stopped) return;
      this.end();
      this.say("The run has failed.", `error: the browser has ended it, perhaps for want of memory (${error})`);
    }
  }

  private async moveOn(move: Move): Promise<void> {
    this.enter("moving");
    await this.sendBreakpoints();
    if (move === "continue" || move === "finish") this.say("Running…");
    if (move === "back") this.say("Going back…");
    this.showStop(await this.client.ask(move, {}));
  }

  private async sendBreakpoints(): Promise<(Span | null)[]> {
    const editors = this.form.work.language === "pxem" ? this.form.editors : [this.form.text];
    const spans = editors.flatMap((editor) => editor.breakpoints);
    const commands = await this.client.ask("breakpoints", { spans });
    const isCurrent = JSON.stringify(spans) === JSON.stringify(editors.flatMap((editor) => editor.breakpoints));
    if (isCurrent) for (const editor of editors) editor.settleBreakpoints(commands);
    return commands;
  }

  private end(): void {
    if (this.phase === "running" || this.phase === "moving") {
      this.client.terminate();
      for (const stream of Object.values(this.streams)) stream.finish();
    }
    this.enter("idle");
    drawMachine(null);
    queueMicrotask(() => this.phase !== "paused" && this.mark(null));
  }

  private showOutcome({ failure, seconds, regions, fallback }: Outcome): void {
    for (const stream of Object.values(this.streams)) stream.finish();
    if (failure) {
      this.showFailure(failure);
      return;
    }
    this.enter("idle");
    const compiled = regions === 1 ? "1 region was" : `${regions} regions were`;
    const tier = regions > 0 ? `${compiled} compiled to WebAssembly.` : "It was interpreted.";
    const time = seconds < 1 ? `${(seconds * 1000).toFixed(1)} ms` : `${seconds.toFixed(2)} s`;
    this.say(`Ended after ${time}. ${tier} ${fallback ? sentence(fallback) : ""}`);
  }

  private showFailure({ report, status, span }: Failure): void {
    this.enter("idle");
    this.say(`Ended with status ${status}.`, `error: ${report}`);
    this.mark(span);
  }

  private showStop(stop: Stop): void {
    this.enter("paused");
    this.streams.output.showUpTo(stop.written[0]);
    this.streams.errors.showUpTo(stop.written[1]);
    const place = stop.hasEnded ? "The program has ended. Back goes into it again." : `Before ${stop.command}.`;
    this.say(stop.note ? `${sentence(stop.note)} ${place}` : place, stop.error ? `error: ${stop.error}` : "");
    this.mark(stop.span);
    drawMachine(stop);
  }

  private mark(span: Span | null): void {
    for (const editor of this.form.editors) editor.markCurrent(span);
  }

  private say(status: string, report = ""): void {
    byId("status").textContent = status;
    byId("report").textContent = report;
  }

  /** Buttons are only marked as disabled, since one that really is would lose the keyboard's focus. */
  private enter(phase: Phase): void {
    this.phase = phase;
    document.body.dataset.phase = phase;
    for (const move of MOVES) {
      const isOffered = phase === "paused" || (phase === "idle" && move !== "back");
      byId(move).ariaDisabled = String(!isOffered);
    }
    byId("stop").ariaDisabled = String(phase === "idle");
    byId("stop").textContent = phase === "moving" ? "Pause" : "Stop";
  }
}
