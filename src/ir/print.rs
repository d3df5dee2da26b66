//! The IR as text, and as a graph.

use std::fmt::{self, Display, Write};
use std::ops::Range;

use super::{
    Access, Block, BlockId, CellAddress, Exit, Frame, Function, Inst, LoopLength, Op, Pointer, Space,
    Terminator, Type, Value, Var,
};
use crate::runtime::Place;

/// Lines are padded to this width, so that the ops beside them line up.
const CODE_WIDTH: usize = 56;

/// What a dump needs to know of the source.
pub trait SourceMap {
    /// The number of ops. A `pc` is the index of one.
    fn length(&self) -> usize;
    /// An op as short, printable text.
    fn spelling(&self, pc: usize) -> String;
    /// An op and its place.
    fn describe(&self, pc: usize) -> String;
    fn place(&self, pc: usize) -> Place;
    /// Whether the op is the first of a command of the source. The debugger stops only before those.
    fn starts_command(&self, pc: usize) -> bool;
    /// The text that the user wrote, unless the program is a binary.
    fn document(&self) -> Option<&[u8]>;
    /// An op's bytes in that text. Those of later ops come later.
    fn extent(&self, pc: usize) -> Range<usize>;
    /// What a snapshot's values stand for.
    fn show_state(&self, layout: u64, values: &[String]) -> String;
}

impl Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Const(constant) => constant.fmt(f),
            Self::Var(var) => var.fmt(f),
        }
    }
}

impl Display for Pointer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.offset == 0 { self.base.fmt(f) } else { write!(f, "{}{:+}", self.base, self.offset) }
    }
}

impl Display for Exit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "exit {}", self.reason.name)?;
        if let Some(snapshot) = self.snapshot {
            write!(f, " to {snapshot}")?;
        }
        Ok(())
    }
}

fn list<T: Display>(items: impl IntoIterator<Item = T>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

/// `Guard(Ge)` becomes `guard.ge`.
fn mnemonic(name: impl fmt::Debug) -> String {
    format!("{name:?}").to_lowercase().replace('(', ".").replace(')', "")
}

fn definition(function: &Function, var: Var) -> String {
    match function.types[var] {
        Type::Snapshot => var.to_string(),
        ty => format!("{var}:{}", mnemonic(ty)),
    }
}

fn inst_text(function: &Function, inst: &Inst, source: &dyn SourceMap) -> String {
    let args = list(&inst.args);
    let body = match inst.op {
        Op::Binary(binary) => format!("{} {args}", mnemonic(binary)),
        Op::Load(access) | Op::FindZeros(access) | Op::Store(access) => access_text(inst, access),
        Op::Get(field) => format!("get.{}", field.name),
        Op::Set(field) => format!("set.{} {args}", field.name),
        Op::Helper(helper) => format!("helper.{} {args}", helper.name),
        Op::Call(callee) => format!("call.{callee} {args}"),
        Op::Snapshot(frame) => snapshot_text(inst, &function.frames[frame], source),
        op => format!("{} {args}", mnemonic(op)),
    };
    let assign = inst.result.map(|var| definition(function, var) + " = ").unwrap_or_default();
    let exit = inst.exit.map(|exit| format!(" else {exit}")).unwrap_or_default();
    format!("{assign}{}{exit}", body.trim_end())
}

fn access_text(inst: &Inst, access: Access) -> String {
    let CellAddress { base, index } = inst.cell_address();
    let index = index.map(|index| format!("[{index}]")).unwrap_or_default();
    let address = format!("[{}]{index}", Pointer { base, offset: access.offset });
    let space = match access.space {
        Space::Cells => "",
        Space::PaddedCells => ".padded",
        Space::Stream => ".stream",
    };
    match inst.op {
        Op::FindZeros(_) => format!("findzeros.{} {address}", mnemonic(inst.ty)),
        Op::Store(_) => format!("store{space}.{} {address}, {}", mnemonic(inst.ty), inst.args[0]),
        _ => format!("load{space} {address}"),
    }
}

/// The language's state, then the cursors, and then the caller's snapshot.
fn snapshot_text(inst: &Inst, frame: &Frame, source: &dyn SourceMap) -> String {
    let pointers = inst.args.iter().zip(&frame.offsets).map(|(&base, &offset)| Pointer { base, offset });
    let mut values: Vec<String> = pointers.map(|pointer| pointer.to_string()).collect();
    let cursors = values.split_off(frame.values());

    let mut parts = Vec::new();
    let state = source.show_state(frame.layout, &values);
    if !state.is_empty() {
        parts.push(state);
    }
    let held_ports = ["input", "output"].into_iter().zip(frame.cursors).filter(|&(_, is_held)| is_held);
    for ((port, _), cursor) in held_ports.zip(cursors) {
        parts.push(format!("{port} {cursor}"));
    }
    if let Some(caller) = inst.args.get(frame.offsets.len()) {
        parts.push(format!("called from {caller}"));
    }
    format!("snapshot {}", list(parts))
}

fn terminator_text(end: &Terminator) -> String {
    match end {
        Terminator::None => String::new(),
        Terminator::Jump(target, args) => format!("jump {target}({})", list(args)),
        Terminator::Branch(branch) => {
            let [then, otherwise] = branch.targets;
            format!("if.{} {} then {then} else {otherwise}", mnemonic(branch.cmp), list(branch.args))
        }
        Terminator::Switch(index, targets) => format!("switch {index} to {}", list(targets)),
        Terminator::Exit(exit) => exit.to_string(),
        Terminator::Link(link) => {
            let fields =
                link.fields.iter().zip(&link.args).map(|((field, _), arg)| format!("{} {arg}", field.name));
            match list(fields) {
                fields if fields.is_empty() => format!("link {}", link.reason.name),
                fields => format!("link {} with {fields}", link.reason.name),
            }
        }
        Terminator::Return(values) => format!("return {}", list(values)).trim_end().to_owned(),
    }
}

/// One line of a dump, and the op of the source that it came from.
pub struct Line {
    pub text: String,
    pub pc: Option<usize>,
}

impl Line {
    pub fn plain(text: String) -> Self {
        Self { text, pc: None }
    }
}

/// What follows a block's label. Only the first mark that applies is shown.
fn mark(block: &Block) -> &'static str {
    match block.loop_length {
        _ if block.is_cold => " cold",
        _ if block.is_rare => " rare",
        LoopLength::Long => " long",
        LoopLength::Brief => " brief",
        LoopLength::Unknown => "",
    }
}

pub fn block_lines(function: &Function, id: BlockId, source: &dyn SourceMap) -> Vec<Line> {
    let block = &function.blocks[id];
    let params = list(block.params.iter().map(|&param| definition(function, param)));
    let indented = |text: String, pc: u32| Line { text: format!("    {text}"), pc: Some(pc as usize) };

    let mut lines = vec![Line::plain(format!("{id}({params}):{}", mark(block)))];
    for inst in &block.insts {
        lines.push(indented(inst_text(function, inst, source), inst.pc));
    }
    lines.push(indented(terminator_text(&block.end), block.pc));
    lines
}

pub fn lines(function: &Function, source: &dyn SourceMap) -> Vec<Line> {
    function.blocks.ids().flat_map(|id| block_lines(function, id, source)).collect()
}

/// The lines, each with its op beside it.
pub fn text(lines: &[Line], source: &dyn SourceMap) -> String {
    let line = |Line { text, pc }: &Line| match pc.map(|pc| source.spelling(pc)) {
        Some(op) if !op.is_empty() => format!("{text:CODE_WIDTH$} ; {op}\n"),
        _ => format!("{text}\n"),
    };
    lines.iter().map(line).collect()
}

/// The control-flow graph, for Graphviz.
pub fn graph(function: &Function, source: &dyn SourceMap, title: &str) -> Vec<Line> {
    let mut nodes = Vec::new();
    let mut edges = Vec::new();
    for (id, block) in function.blocks.entries() {
        nodes.push((id.to_string(), text(&block_lines(function, id, source), source)));
        for (side, target) in block.end.targets().iter().enumerate() {
            let label = if let Terminator::Branch(_) = block.end { ["then", "else"][side] } else { "" };
            edges.push((id.to_string(), target.to_string(), label));
        }
    }
    graphviz(title, &nodes, &edges)
}

/// Each node is a name and its lines; each edge has a label.
pub fn graphviz(title: &str, nodes: &[(String, String)], edges: &[(String, String, &str)]) -> Vec<Line> {
    let quote = |text: &str| {
        let text = text.replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;");
        // Graphviz aligns a line to the left if it ends with `\l`.
        format!("\"{}\"", text.replace('\n', "\\l"))
    };
    let mut text = format!("digraph {} {{\n  node [shape=box, fontname=monospace];\n", quote(title));
    for (name, lines) in nodes {
        let _ = writeln!(text, "  {} [label={}];", quote(name), quote(lines));
    }
    for (from, to, label) in edges {
        let _ = writeln!(text, "  {} -> {} [label={}];", quote(from), quote(to), quote(label));
    }
    (text + "}").lines().map(|line| Line::plain(line.to_owned())).collect()
}
