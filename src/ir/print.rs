//! The IR as text, and as a graph.

use std::fmt::{self, Display, Write};
use std::ops::Range;

use super::{BlockId, Exit, Function, Inst, Op, Pointer, Terminator, Type, Value, Var};
use crate::runtime::Place;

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
        self.snapshot.map_or(Ok(()), |snapshot| write!(f, " to {snapshot}"))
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
        Op::Load(access) | Op::FindZeros(access) | Op::Store(access) => {
            let (base, index) = inst.address();
            let index = index.map(|index| format!("[{index}]")).unwrap_or_default();
            let space = ["", ".padded", ".stream"][access.space as usize];
            let address = format!("[{}]{index}", Pointer { base, offset: access.offset });
            match inst.result {
                Some(_) if matches!(inst.op, Op::FindZeros(_)) => {
                    format!("findzeros.{} {address}", mnemonic(inst.ty))
                }
                Some(_) => format!("load{space} {address}"),
                None => format!("store{space}.{} {address}, {}", mnemonic(inst.ty), inst.args[0]),
            }
        }
        Op::Get(field) => format!("get.{}", field.name),
        Op::Set(field) => format!("set.{} {args}", field.name),
        Op::Helper(helper) => format!("helper.{} {args}", helper.name),
        Op::Call(callee) => format!("call.{callee} {args}"),
        Op::Snapshot(frame) => {
            let frame = &function.frames[frame];
            let pointers =
                inst.args.iter().zip(&frame.offsets).map(|(&base, &offset)| Pointer { base, offset });
            let mut values: Vec<String> = pointers.map(|pointer| pointer.to_string()).collect();
            let ports = ["input", "output"].into_iter().zip(frame.cursors).filter(|&(_, held)| held);
            let cursors =
                ports.zip(values.split_off(frame.values())).map(|((port, _), at)| format!("{port} {at}"));
            let caller = inst.args.get(frame.offsets.len()).map(|caller| format!("called from {caller}"));
            let state =
                [source.show_state(frame.layout, &values)].into_iter().filter(|state| !state.is_empty());
            format!("snapshot {}", list(state.chain(cursors).chain(caller)))
        }
        op => format!("{} {args}", mnemonic(op)),
    };
    let assign = inst.result.map(|var| definition(function, var) + " = ").unwrap_or_default();
    let exit = inst.exit.map(|exit| format!(" else {exit}")).unwrap_or_default();
    format!("{assign}{}{exit}", body.trim_end())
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

pub fn block_lines(function: &Function, id: BlockId, source: &dyn SourceMap) -> Vec<Line> {
    let block = &function.blocks[id];
    let params = list(block.params.iter().map(|&param| definition(function, param)));
    let marks = [
        (block.is_cold, " cold"),
        (block.is_rare, " rare"),
        (block.runs_long, " long"),
        (block.is_brief, " brief"),
    ];
    let mark = marks.into_iter().find_map(|(holds, mark)| holds.then_some(mark)).unwrap_or_default();
    let label = Line::plain(format!("{id}({params}):{mark}"));
    let insts = block.insts.iter().map(|inst| (inst_text(function, inst, source), inst.pc));
    let body = insts.chain([(terminator_text(&block.end), block.pc)]);
    let body = body.map(|(text, pc)| Line { text: format!("    {text}"), pc: Some(pc as usize) });
    [label].into_iter().chain(body).collect()
}

pub fn lines(function: &Function, source: &dyn SourceMap) -> Vec<Line> {
    function.blocks.ids().flat_map(|id| block_lines(function, id, source)).collect()
}

/// The lines, each with its op beside it.
pub fn text(lines: &[Line], source: &dyn SourceMap) -> String {
    let line = |Line { text, pc }: &Line| match pc.map(|pc| source.spelling(pc)) {
        Some(op) if !op.is_empty() => format!("{text:56} ; {op}\n"),
        _ => format!("{text}\n"),
    };
    lines.iter().map(line).collect()
}

pub fn graph(function: &Function, source: &dyn SourceMap, title: &str) -> Vec<Line> {
    let (mut nodes, mut edges) = (Vec::new(), Vec::new());
    for (id, block) in function.blocks.entries() {
        nodes.push((id.to_string(), text(&block_lines(function, id, source), source)));
        let labels = if let Terminator::Branch(_) = block.end { ["then", "else"] } else { [""; 2] };
        let targets = block.end.targets().iter().zip(labels.into_iter().cycle());
        edges.extend(targets.map(|(target, label)| (id.to_string(), target.to_string(), label)));
    }
    graphviz(title, &nodes, &edges)
}

/// Each node is a name and its lines; each edge has a label.
pub fn graphviz(title: &str, nodes: &[(String, String)], edges: &[(String, String, &str)]) -> Vec<Line> {
    let quote = |text: &str| {
        let text = text.replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;");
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
