// One of the two editors: CodeMirror, with the marks that our crate asks for.

import { defaultKeymap, history, historyKeymap, insertTab } from "@codemirror/commands";
import { setDiagnostics } from "@codemirror/lint";
import { EditorState, type Extension, StateEffect, StateField } from "@codemirror/state";
import {
  Decoration,
  type DecorationSet,
  EditorView,
  highlightSpecialChars,
  keymap,
  placeholder,
} from "@codemirror/view";
import { breakpointsIn, margin, moveBreakpoints, toggleBreakpoint } from "./breakpoints";
import type { Field, Finding, Role, Span } from "./protocol";

/** Decorations that move with edits, until they are replaced. */
function layer() {
  const replace = StateEffect.define<DecorationSet>();
  const field = StateField.define<DecorationSet>({
    create: () => Decoration.none,
    update: (marks, change) => change.effects.find((it) => it.is(replace))?.value ?? marks.map(change.changes),
    provide: (self) => EditorView.decorations.from(self),
  });
  return { replace, field };
}

const roles = layer();
const current = layer();

export interface Listeners {
  edited(): void;
  breakpointsChanged(): void;
}

export class Editor {
  private readonly view: EditorView;
  private readonly extensions: Extension;

  constructor(
    private readonly field: Field,
    parent: HTMLElement,
    hint: string,
    listeners: Listeners,
  ) {
    this.extensions = [
      // A carriage return may be part of a Pxem program, so it is kept and shown.
      EditorState.lineSeparator.of("\n"),
      highlightSpecialChars(),
      history(),
      // Tab moves the focus, as everywhere. A listing's comments need another key.
      keymap.of([{ key: "Mod-;", run: insertTab }, ...defaultKeymap, ...historyKeymap]),
      placeholder(hint),
      margin(listeners.breakpointsChanged),
      current.field,
      roles.field,
      EditorView.lineWrapping,
      EditorView.contentAttributes.of({ "aria-labelledby": `${field}-label` }),
      // The page opens a file that is dropped.
      EditorView.domEventHandlers({ drop: (event) => (event.dataTransfer?.files.length ?? 0) > 0 }),
      EditorView.updateListener.of((update) => update.docChanged && listeners.edited()),
    ];
    this.view = new EditorView({ parent, extensions: this.extensions });
  }

  get text(): string {
    return this.view.state.doc.toString();
  }

  /** It also drops the marks, the breakpoints and the history. */
  set text(doc: string) {
    this.view.setState(EditorState.create({ doc, extensions: this.extensions }));
  }

  get hasFocus(): boolean {
    return this.view.hasFocus;
  }

  private holds(span: Span | null): span is Span {
    return span?.field === this.field && span.to <= this.view.state.doc.length;
  }

  /** What is in no command is shown as a comment. With no commands, as after a syntax error, nothing is. */
  colour(commands: [Span, Role][] | null): void {
    const marks = (commands ?? [])
      .filter(([span]) => this.holds(span) && span.from < span.to)
      .map(([span, role]) => Decoration.mark({ class: role }).range(span.from, span.to));
    this.view.dispatch({ effects: roles.replace.of(Decoration.set(marks, true)) });
    this.view.dom.parentElement?.classList.toggle("coloured", commands !== null);
  }

  underline(findings: Finding[]): void {
    const diagnostics = findings.flatMap(({ span, severity, message }) =>
      this.holds(span) ? [{ from: span.from, to: span.to, severity, message }] : [],
    );
    this.view.dispatch(setDiagnostics(this.view.state, diagnostics));
  }

  /** Marks the command that runs next, or that has failed. */
  markCurrent(span: Span | null): void {
    if (!this.holds(span)) {
      this.view.dispatch({ effects: current.replace.of(Decoration.none) });
      return;
    }
    const line = Decoration.line({ class: "current-line" }).range(this.view.state.doc.lineAt(span.from).from);
    const command = span.from < span.to ? [Decoration.mark({ class: "current" }).range(span.from, span.to)] : [];
    this.view.dispatch({ effects: current.replace.of(Decoration.set([line, ...command], true)) });
    this.reveal(span.from);
  }

  /** Scrolls the editor, and not the page, which would move the buttons from under a finger. */
  private reveal(position: number): void {
    const { top, bottom } = this.view.lineBlockAt(position);
    const scroller = this.view.scrollDOM;
    if (bottom - top > scroller.clientHeight) {
      this.view.dispatch({ effects: EditorView.scrollIntoView(position) });
    } else if (top < scroller.scrollTop || bottom > scroller.scrollTop + scroller.clientHeight) {
      scroller.scrollTop = top - scroller.clientHeight / 2;
    }
  }

  select(span: Span): void {
    if (!this.holds(span)) return;
    this.view.dispatch({ selection: { anchor: span.from, head: span.to }, scrollIntoView: true });
    this.view.focus();
  }

  /** Each reaches to the end of its line, and stands for the first command there. */
  get breakpoints(): Span[] {
    const { state } = this.view;
    return breakpointsIn(state).map((from) => ({ field: this.field, from, to: state.doc.lineAt(from).to }));
  }

  /** Moves them to the commands that they have turned out to mean. */
  settleBreakpoints(commands: (Span | null)[]): void {
    const own = commands.filter((span) => this.holds(span));
    moveBreakpoints(
      this.view,
      own.map((span) => span.from),
    );
  }

  toggleBreakpointAtCursor(): void {
    const cursor = this.view.state.selection.main.head;
    // Of a command that the cursor is in, the start.
    let start = cursor;
    this.view.state.field(roles.field).between(cursor, cursor, (from, to) => {
      if (cursor < to || cursor === this.view.state.doc.lineAt(cursor).to) start = from;
    });
    toggleBreakpoint(this.view, start, start);
  }
}
