// One stream of a program. CodeMirror draws only what is in sight, so megabytes do not freeze the page.

import { EditorState } from "@codemirror/state";
import { EditorView } from "@codemirror/view";

export class Output {
  private readonly view: EditorView;
  private chunks: Uint8Array[] = [];
  /** How many of those are shown, by a decoder that remembers a character that is cut in two. */
  private shown = 0;
  private decoder = newDecoder();
  private isDrawingSoon = false;

  constructor(private readonly section: HTMLElement) {
    const extensions = [
      EditorState.readOnly.of(true),
      EditorState.lineSeparator.of("\n"),
      EditorView.contentAttributes.of({ "aria-labelledby": `${section.id}-label`, inputmode: "none" }),
    ];
    this.view = new EditorView({ parent: section, extensions });
  }

  clear(): void {
    this.chunks = [];
    this.showUpTo(0);
  }

  append(bytes: Uint8Array): void {
    this.chunks.push(bytes);
    if (this.isDrawingSoon) return;
    this.isDrawingSoon = true;
    requestAnimationFrame(() => this.isDrawingSoon && this.draw());
  }

  private draw(): void {
    const fresh = this.chunks.slice(this.shown).map((chunk) => this.decoder.decode(chunk, { stream: true }));
    this.replaceFrom(this.view.state.doc.length, fresh.join(""));
  }

  /** Shows all that has been written, with any last character that is not whole. */
  finish(): void {
    this.draw();
    this.replaceFrom(this.view.state.doc.length, this.decoder.decode());
  }

  /** After the debugger has gone back, later output is kept but hidden, since it is not written twice. */
  showUpTo(length: number): void {
    this.decoder = newDecoder();
    let text = "";
    let left = length;
    for (const chunk of this.chunks) {
      text += this.decoder.decode(chunk.subarray(0, left), { stream: true });
      left = Math.max(0, left - chunk.length);
    }
    this.replaceFrom(0, text);
  }

  private replaceFrom(from: number, insert: string): void {
    this.shown = this.chunks.length;
    this.isDrawingSoon = false;
    const scroller = this.view.scrollDOM;
    const isAtEnd = scroller.scrollTop + scroller.clientHeight >= scroller.scrollHeight - 1;
    this.view.dispatch({ changes: { from, to: this.view.state.doc.length, insert } });
    this.section.classList.toggle("empty", this.view.state.doc.length === 0);
    if (isAtEnd) scroller.scrollTop = scroller.scrollHeight;
  }
}

function newDecoder(): TextDecoder {
  return new TextDecoder("utf-8", { ignoreBOM: true });
}
