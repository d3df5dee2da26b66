//! The IR as text, and as a graph.

use std::collections::BTreeSet;
use std::fmt::{self, Display, Write};

use super::ir::{Arity, Block, Exit, Function, Op, Pointer, Snapshot, SnapshotId, Terminator, Value};
use crate::jit;
use crate::pxem::Code;
use crate::pxem::stack::End;

impl Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Const(constant) => write!(f, "{constant}"),
            Self::Var(var) => write!(f, "v{var}"),
        }
    }
}

impl Display for Arity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Cells(cells) => cells.fmt(f),
            Self::Any => f.write_str("any"),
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
        write!(f, "exit {}", self.reason.name())?;
        self.snapshot.map_or(Ok(()), |snapshot| write!(f, " to s{snapshot}"))
    }
}

fn list<T: Display>(items: impl IntoIterator<Item = T>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

/// `Guard(Ge)` becomes `guard.ge`.
fn mnemonic(name: impl fmt::Debug) -> String {
    format!("{name:?}").to_lowercase().replace('(', ".").replace(')', "")
}

fn block_text(id: usize, block: &Block, code: &Code) -> String {
    let mut text = format!("b{id}({}):\n", list(block.params.iter().map(|&var| Value::Var(var))));
    for inst in &block.insts {
        let results = list(inst.results.iter().map(|&var| Value::Var(var)));
        let mut args: Vec<String> = inst.args.iter().map(Value::to_string).collect();
        let mut name = mnemonic(inst.op);
        match inst.op {
            Op::Binary(binary) => name = mnemonic(binary),
            Op::Call(arity) => name = format!("call.{arity}"),
            Op::Load(offset) | Op::Store(offset) | Op::LoadByte(offset) | Op::StoreByte(offset) => {
                name.truncate(name.find('.').unwrap_or(name.len()));
                args[0] = format!("[{}]", Pointer { base: inst.args[0], offset });
            }
            _ => {}
        }
        let assign = if results.is_empty() { "" } else { " = " };
        let exit = inst.exit.map(|exit| format!(" else {exit}")).unwrap_or_default();
        let line = format!("{results}{assign}{name} {}", list(args));
        let _ = writeln!(text, "    {:52} ; {}", line.trim_end().to_owned() + &exit, code.spelling(inst.pc));
    }
    let _ = match &block.end {
        Terminator::None => Ok(()),
        Terminator::Jump(target, args) => writeln!(text, "    jump b{target}({})", list(args)),
        Terminator::Branch(branch) => {
            let [then, otherwise] = branch.targets;
            let line =
                format!("if.{} {} then b{then} else b{otherwise}", mnemonic(branch.cmp), list(branch.args));
            writeln!(text, "    {line:52} ; {}", code.spelling(branch.pc))
        }
        Terminator::Exit(exit) => writeln!(text, "    {exit}"),
        Terminator::Return(values) => writeln!(text, "    return {}", list(values)),
    };
    text
}

/// The stack reads from bottom to top.
fn snapshot_text(snapshot: &Snapshot, code: &Code) -> String {
    let [low, high] = &snapshot.cells;
    let memory = snapshot
        .edges
        .map(|[low, high]| format!("{low}{}{high}", if snapshot.is_tape { "..tape.." } else { ".." }));
    let low = low.iter().rev().map(Value::to_string);
    let mut stack: Vec<String> = low.chain(memory).chain(high.iter().map(Value::to_string)).collect();
    if snapshot.top == End::Low {
        stack.reverse();
    }
    let mut text = format!("stack [{}]", list(stack));
    let [input, output] = snapshot.cursors;
    for (name, value) in
        [("register", snapshot.register.map(Pointer::from)), ("input", input), ("output", output)]
    {
        text.extend(value.map(|value| format!(", {name} {value}")));
    }
    text.extend(snapshot.caller.map(|caller| format!(", called from s{caller}")));
    format!("{text}, before {}", code.describe(snapshot.pc))
}

pub fn text(function: &Function, code: &Code) -> String {
    let mut text = String::new();
    let mut used = BTreeSet::<SnapshotId>::new();
    for (id, block) in function.blocks.iter().enumerate() {
        text += &block_text(id, block, code);
        for exit in block.clone().exits_mut() {
            used.extend(std::iter::successors(exit.snapshot, |&id| function.snapshots[id].caller));
        }
    }
    for id in used {
        let _ = writeln!(text, "s{id}: {}", snapshot_text(&function.snapshots[id], code));
    }
    text
}

pub fn graph(function: &Function, code: &Code, title: &str) -> String {
    let (mut nodes, mut edges) = (Vec::new(), Vec::new());
    for (id, block) in function.blocks.iter().enumerate() {
        nodes.push((format!("b{id}"), block_text(id, block, code)));
        let mut edge = |target, label| edges.push((format!("b{id}"), format!("b{target}"), label));
        match &block.end {
            Terminator::Jump(target, _) => edge(*target, ""),
            Terminator::Branch(branch) => {
                edge(branch.targets[0], "then");
                edge(branch.targets[1], "else");
            }
            _ => {}
        }
    }
    jit::graph(title, &nodes, &edges)
}
