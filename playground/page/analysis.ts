// What is shown of a program as it is typed. It has a Worker of its own, so it goes on during a run.

import { Client } from "./client";
import { byId, element } from "./dom";
import type { Form } from "./form";
import type { Finding } from "./protocol";
import { sourceOf } from "./work";

export class Analyser {
  readonly client = new Client();
  private isBusy = false;
  private isStale = false;

  constructor(
    private readonly form: Form,
    private readonly fail: (error: unknown) => void,
  ) {
    byId("explain").addEventListener("toggle", () => this.refresh());
  }

  /** Edits that come during one analysis share the next. */
  async refresh(): Promise<void> {
    this.isStale = true;
    if (this.isBusy) return;
    this.isBusy = true;
    try {
      while (this.isStale) {
        this.isStale = false;
        await this.analyse();
      }
    } catch (error) {
      this.fail(error);
    }
    this.isBusy = false;
  }

  private async analyse(): Promise<void> {
    const source = sourceOf(this.form.work);
    const { commands, findings, size } = await this.client.ask("analyse", { source });
    if (this.isStale) return;
    for (const editor of this.form.editors) {
      editor.colour(commands);
      editor.underline(findings);
    }
    byId("size").textContent = size;
    byId("findings").replaceChildren(...findings.map((finding) => this.listed(finding)));
    if (byId<HTMLDetailsElement>("explain").open) {
      byId("explanation").textContent = (await this.client.ask("explain", { source })).explanation;
    }
  }

  private listed({ severity, message, span }: Finding): HTMLElement {
    const text = `${severity === "info" ? "note" : severity}: ${message}`;
    if (!span) return element("li", severity, text);
    const button = element("button", "", text);
    button.addEventListener("click", () => this.form[span.field].select(span));
    return element("li", severity, button);
  }
}
