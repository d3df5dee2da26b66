//! Reading IR in the form in which it is printed, so that a test can be written as text.

use std::collections::HashMap;

use crate::ir::print::SourceMap;
use crate::ir::{
    Access, Binary, Block, BlockId, Branch, Cmp, Exit, Field, Frame, Function, FunctionId, Id, Inst,
    LoopLength, Op, Reason, Space, Table, Terminator, Type, Unit, Value, Var,
};

/// Stands in for a language.
pub struct NoSource;

impl SourceMap for NoSource {
    fn length(&self) -> usize {
        0
    }

    fn document(&self) -> Option<&[u8]> {
        None
    }

    fn extent(&self, _: usize) -> std::ops::Range<usize> {
        0..0
    }

    fn place(&self, _: usize) -> crate::Place {
        unreachable!("a pass reports no errors")
    }

    fn starts_command(&self, _: usize) -> bool {
        true
    }

    fn spelling(&self, _: usize) -> String {
        String::new()
    }

    fn describe(&self, _: usize) -> String {
        String::new()
    }

    fn show_state(&self, _: u64, values: &[String]) -> String {
        values.join(", ")
    }
}

/// The variant whose name is this, in lower case.
fn named<T: Copy + std::fmt::Debug>(all: &[T], name: &str) -> Option<T> {
    all.iter().copied().find(|item| format!("{item:?}").to_lowercase() == name)
}

fn ty(name: &str) -> Type {
    named(&[Type::I8, Type::I16, Type::I32, Type::I64, Type::Vector], name).unwrap()
}

fn cmp(name: &str) -> Cmp {
    named(&[Cmp::Eq, Cmp::Ne, Cmp::Lt, Cmp::Le, Cmp::Gt, Cmp::Ge], name).unwrap()
}

fn binary(name: &str) -> Binary {
    use Binary::*;
    named(
        &[
            Add,
            Sub,
            Mul,
            Div,
            Rem,
            UDiv,
            URem,
            Min,
            Max,
            And,
            Or,
            Xor,
            Shift,
            ShiftLeft,
            ShiftSigned,
            MulHigh,
        ],
        name,
    )
    .expect(name)
}

/// The number in a word such as `v3` or `b0`.
fn id<I: Id>(word: &str) -> I {
    I::new(word[1..].parse().unwrap())
}

fn value(word: &str) -> Value {
    word.parse().map_or_else(|_| Value::Var(id(word)), Value::Const)
}

fn words(text: &str) -> Vec<&str> {
    text.split([' ', ',', '(', ')', '[', ']']).filter(|word| !word.is_empty() && *word != ":").collect()
}

/// Functions are parted by a blank line.
pub fn unit(text: &str) -> Unit {
    Unit { functions: text.trim().split("\n\n").map(function).collect() }
}

fn function(text: &str) -> Function {
    let mut function = Function { types: variable_types(text), ..Function::default() };
    let mut current = BlockId::ENTRY;
    for line in text.lines().map(str::trim) {
        if let Some(block) = label(line) {
            current = function.blocks.add(block);
        } else if let Some(end) = terminator(&mut function, line) {
            function.blocks[current].end = end;
        } else {
            let inst = match line.split_once(" = ") {
                Some((result, rest)) => inst(&mut function, Some(defined_var(result)), rest),
                None => inst(&mut function, None, line),
            };
            function.blocks[current].insts.push(inst);
        }
    }
    function
}

/// The types come first, since an instruction takes its own from its operands.
fn variable_types(text: &str) -> Table<Var, Type> {
    let mut types = HashMap::new();
    for line in text.lines().map(str::trim) {
        for (var, name) in words(line).into_iter().filter_map(|word| word.split_once(':')) {
            types.insert(id::<Var>(var).index(), ty(name));
        }
        if let Some((var, _)) = line.split_once(" = snapshot") {
            types.insert(id::<Var>(var).index(), Type::Snapshot);
        }
    }
    // A number that the text skips may have any type.
    let count = types.keys().max().map_or(0, |last| last + 1);
    (0..count).map(|index| types.get(&index).copied().unwrap_or(Type::I32)).collect()
}

/// The variable in a word such as `v3:i32`.
fn defined_var(word: &str) -> Var {
    id(word.split(':').next().unwrap())
}

/// An empty block, if the line is one such as `b1(v2:i32): long`.
fn label(line: &str) -> Option<Block> {
    let (head, mark) = line.split_once("):")?;
    let mut block = Block::default();
    block.params.extend(words(head)[1..].iter().map(|word| defined_var(word)));
    match mark.trim() {
        "" => {}
        "long" => block.loop_length = LoopLength::Long,
        "rare" => block.is_rare = true,
        other => panic!("unknown mark {other}"),
    }
    Some(block)
}

/// The type of the first variable among these. Constants alone are taken to have 32 bits.
fn type_of(function: &Function, values: &[Value]) -> Type {
    values.iter().find_map(|value| value.var()).map_or(Type::I32, |var| function.types[var])
}

fn exit(text: &str) -> Exit {
    let (name, snapshot) = text.split_once(" to ").unwrap();
    let reasons =
        [Reason::FAULT, Reason::OUTPUT, Reason::UNWIND, Reason::HOISTED, Reason::BIG, Reason::ALARM];
    Exit::to(id(snapshot), reasons.into_iter().find(|reason| reason.name == name).unwrap())
}

fn terminator(function: &mut Function, line: &str) -> Option<Terminator> {
    let values = |words: &[&str]| words.iter().map(|word| value(word)).collect::<Vec<_>>();
    Some(match words(line)[..] {
        ["jump", target, ref args @ ..] => Terminator::Jump(id(target), values(args)),
        ["return", ref args @ ..] => {
            if function.returns.is_empty() {
                function.returns = values(args).iter().map(|&arg| type_of(function, &[arg])).collect();
            }
            Terminator::Return(values(args))
        }
        ["exit", ..] => Terminator::Exit(exit(&line["exit ".len()..])),
        [test, a, b, "then", then, "else", otherwise] => {
            let args = [a, b].map(value);
            let targets = [then, otherwise].map(id);
            Terminator::Branch(Branch {
                cmp: cmp(&test["if.".len()..]),
                ty: type_of(function, &args),
                args,
                targets,
            })
        }
        _ => return None,
    })
}

fn inst(function: &mut Function, result: Option<Var>, text: &str) -> Inst {
    let (text, exit) = match text.split_once(" else exit ") {
        Some((text, rest)) => (text, Some(exit(rest))),
        None => (text, None),
    };
    let words = words(text);
    let mut args = Vec::new();
    let mut offset = 0;
    for word in &words[1..] {
        // A sign within a word starts the offset of an address, as in `v0+8`.
        if let Some(sign @ 1..) = word.rfind(['+', '-']) {
            args.push(value(&word[..sign]));
            offset = word[sign..].parse().unwrap();
        } else {
            args.push(value(word));
        }
    }
    let space = if words[0].ends_with(".padded") { Space::PaddedCells } else { Space::Cells };
    let access = Access { space, offset };
    let gives = result.map(|var| function.types[var]);
    let (name, suffix) = words[0].split_once('.').unwrap_or((words[0], ""));
    let operands = type_of(function, &args);
    let (op, ty) = match name {
        "guard" => (Op::Guard(cmp(suffix)), operands),
        "select" => (Op::Select(cmp(suffix)), operands),
        "checked" => (Op::Checked(binary(suffix)), operands),
        "abs" => (Op::Abs, operands),
        "convert" => (Op::Convert, operands),
        "bounds" => (Op::Bounds, operands),
        "fits" => (Op::Fits, operands),
        "poll" => (Op::Poll, Type::I8),
        "get" => (Op::Get(Field::OUTPUT_LIMIT), Type::I64),
        "load" => (Op::Load(access), gives.unwrap()),
        "store" => {
            // The text has the value last, and the instruction has it first.
            args.rotate_right(1);
            (Op::Store(access), ty(suffix))
        }
        "call" => {
            // The snapshot just before a call is the one that waits for it.
            function.frames.last_mut().unwrap().is_waiting = true;
            (Op::Call(id::<FunctionId>(suffix)), Type::I64)
        }
        "result" => (Op::Result(suffix.parse().unwrap()), gives.unwrap()),
        "snapshot" => {
            let frame = Frame {
                pc: 0,
                layout: 0,
                offsets: vec![0; args.len()],
                cursors: [false; 2],
                is_waiting: false,
            };
            (Op::Snapshot(function.frames.add(frame)), Type::Snapshot)
        }
        _ => (Op::Binary(binary(name)), gives.unwrap()),
    };
    Inst { exit, ..Inst::new(op, ty, &args, result, 0) }
}
