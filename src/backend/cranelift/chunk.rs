//! The simplest real JIT, and the one to read first.
//!
//! Each op becomes a call to a Rust helper, and each jump a native branch. That removes the interpreter's
//! dispatch and nothing else. Brainfuck's `[-]` comes out like this:
//!
//! ```text
//!   op0:  if open(context, 0) says jump, goto op3
//!   op1:  add(context, 1, -1)
//!         if close(context, 2) says jump, goto op1
//!   op3:  ...
//! ```
//!
//! Code is compiled in chunks, since one huge function compiles slowly.

#![allow(unsafe_code)]

use std::mem::offset_of;
use std::ops::Range;

use cranelift_codegen::ir::{Block, InstBuilder, JumpTableData, Value, types};

use super::assembly::Assembly;
use super::declarations::WORD;
use super::emit::Emitter;
use super::host::{Effort, Host};
use crate::backend::baseline::{CallThreaded, Context, Next, Step, Target};
use crate::backend::{NativeCode, Unavailable};
use crate::ir::dump::{Dump, Dumps};
use crate::ir::print::{Line, SourceMap, graphviz};

/// The native code of a stretch of ops.
pub struct Chunk {
    pub code: NativeCode,
    /// The kind of machine that the code's helpers expect.
    subject: &'static str,
}

impl Chunk {
    /// Starts at `pc` if that is a label, and returns the op at which native code has stopped.
    #[inline]
    pub fn run<S>(&self, context: &mut Context<S>, pc: usize) -> usize {
        type Entry<S> = unsafe extern "C" fn(&mut Context<S>) -> usize;
        assert!(self.subject == std::any::type_name::<S>());
        context.pc = pc as u32;
        // SAFETY: `self` keeps the code mapped, and it starts with a C function for this kind of machine. That
        // reads `pc`, which it checks, and otherwise only hands the context to helpers of that kind.
        unsafe { std::mem::transmute::<usize, Entry<S>>(self.code.addresses().start)(context) }
    }

    /// `is_label` says which ops the code can be entered at.
    pub fn compile<S: CallThreaded>(
        machine: &S,
        source: &dyn SourceMap,
        ops: Range<usize>,
        is_label: &[bool],
        host: &mut Host,
        dumps: &mut Dumps,
    ) -> Result<Self, Unavailable> {
        let title = format!("baseline chunk from {}", source.describe(ops.start));
        let steps = choose_steps(machine, ops.clone(), is_label);
        dumps.add(Dump::Ir, &title, || steps.iter().map(line).collect());
        dumps.add(Dump::Cfg, &title, || graph(&steps, source, &title));
        let (mut assembly, entry) = Assembly::new(host, Effort::Quick, &title, false)?;
        assembly.define(entry, dumps, |emit| lower(emit, &steps, &is_label[ops.clone()]))?;
        Ok(Self { code: assembly.finish()?, subject: std::any::type_name::<S>() })
    }
}

/// Each helper to call, with its op. Two ops share one if they can, and nothing jumps between them.
fn choose_steps<S: CallThreaded>(machine: &S, ops: Range<usize>, is_label: &[bool]) -> Vec<(usize, Step<S>)> {
    let mut steps = Vec::new();
    let mut pc = ops.start;
    while pc < ops.end {
        let may_pair = pc + 1 < ops.end && !is_label[pc + 1];
        if let Some(pair) = machine.pair(pc).filter(|_| may_pair) {
            steps.push((pc, pair));
            pc += 2;
        } else {
            steps.push((pc, machine.step(pc)));
            pc += 1;
        }
    }
    steps
}

/// The function returns the op to go on with.
fn lower<S>(emit: &mut Emitter<'_>, steps: &[(usize, Step<S>)], is_label: &[bool]) {
    let context = emit.begin()[0];
    let (start, _) = steps[0];
    let labels: Vec<Option<Block>> =
        is_label.iter().map(|wanted| wanted.then(|| emit.create_block())).collect();
    let label = |pc: usize| labels.get(pc.wrapping_sub(start)).copied().flatten();
    let dispatch = lower_dispatch::<S>(emit, context, start, &labels);

    for &(pc, Step { name, helper, operand, target }) in steps {
        if let Some(label) = label(pc) {
            if pc > start {
                emit.jump(label, &[]);
            }
            emit.switch_to_block(label);
        }
        emit.locate(pc);
        let mut args = vec![context, emit.constant(WORD, pc as i64)];
        args.extend(operand.map(|word| emit.constant(WORD, word)));
        let next = emit.call_helper(name, helper as *const u8, &args);
        if target == Target::None {
            continue;
        }

        // The helper of a jump has said what comes `Next`. Zero is to continue.
        let taken = emit.create_block();
        let left = emit.cold_block();
        let continued = emit.create_block();
        emit.ins().brif(next, taken, &[], continued, &[]);

        emit.switch_to_block(taken);
        let leaves = emit.offset(next, -(Next::Jump as i64));
        emit.require(leaves, false, left, &[]);
        match target {
            Target::Op(target) => match label(target) {
                Some(label) => emit.jump(label, &[]),
                // It lies in another chunk.
                None => leave(emit, target),
            },
            _ => emit.jump(dispatch, &[]),
        }

        emit.switch_to_block(left);
        leave(emit, pc);
        emit.switch_to_block(continued);
    }
    leave(emit, start + labels.len());
}

/// The way in, and the way on from a computed jump: a jump table that is indexed by the context's `pc`.
fn lower_dispatch<S>(
    emit: &mut Emitter<'_>,
    context: Value,
    start: usize,
    labels: &[Option<Block>],
) -> Block {
    let dispatch = emit.create_block();
    let refuse = emit.cold_block();
    emit.jump(dispatch, &[]);

    emit.switch_to_block(dispatch);
    let wanted = emit.load(types::I32, context, offset_of!(Context<S>, pc) as i32);
    let default = emit.func.dfg.block_call(refuse, &[]);
    let cases: Vec<_> =
        labels.iter().map(|label| emit.func.dfg.block_call(label.unwrap_or(refuse), &[])).collect();
    let index = emit.offset(wanted, -(start as i64));
    let table = emit.create_jump_table(JumpTableData::new(default, &cases));
    emit.ins().br_table(index, table);

    // An op that is no label goes to the interpreter.
    emit.switch_to_block(refuse);
    let wanted = emit.convert(wanted, WORD);
    emit.ins().return_(&[wanted]);
    dispatch
}

fn leave(emit: &mut Emitter<'_>, pc: usize) {
    let pc = emit.constant(WORD, pc as i64);
    emit.ins().return_(&[pc]);
}

fn line<S>((pc, step): &(usize, Step<S>)) -> Line {
    let jump = match step.target {
        Target::None => String::new(),
        Target::Op(target) => format!(", maybe jump to {target}"),
        Target::Computed => ", and go where it says".to_owned(),
    };
    Line { text: format!("{pc}: call {}{jump}", step.name), pc: Some(*pc) }
}

fn graph<S>(steps: &[(usize, Step<S>)], source: &dyn SourceMap, title: &str) -> Vec<Line> {
    let mut nodes = Vec::new();
    let mut edges = Vec::new();
    for (index, step @ &(pc, Step { target, .. })) in steps.iter().enumerate() {
        nodes.push((pc.to_string(), format!("{}  ; {}\n", line(step).text, source.describe(pc))));
        if target != Target::Computed {
            let next = steps.get(index + 1).map_or(pc + 1, |&(next, _)| next);
            edges.push((pc.to_string(), next.to_string(), ""));
        }
        if let Target::Op(target) = target {
            edges.push((pc.to_string(), target.to_string(), "jump"));
        }
    }
    graphviz(title, &nodes, &edges)
}
