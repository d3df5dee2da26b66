//! The simplest real JIT, and the one to read first.
//!
//! Each op becomes a call to a Rust helper, and each jump a native branch. That removes the
//! interpreter's dispatch and nothing else. A language supplies its helpers through [`CallThreaded`].
//! Code is compiled in chunks, since one huge function compiles slowly.

#![allow(unsafe_code)]

use std::mem::offset_of;
use std::ops::Range;

use cranelift_codegen::ir::{Block, InstBuilder, JumpTableData, types};

use super::assembly::Assembly;
use super::emit::{Emitter, WORD};
use super::{Effort, Host, NativeCode, Unavailable};
use crate::ir::dump::{Dump, Dumps};
use crate::ir::print::{Line, SourceMap, graphviz};
use crate::runtime::Stop;

/// What helpers are given.
#[repr(C)]
pub struct Context<S> {
    /// The op to start at, or that a computed jump goes to.
    pub pc: u32,
    pub machine: S,
    /// Native code does not look at this after each op. So once it holds an error, helpers must do
    /// nothing that can be seen, and the next one that is asked must say [`Next::Leave`].
    pub outcome: Result<(), Stop>,
    /// How the machine stood when it failed, since later helpers may still change it.
    pub post_mortem: Option<String>,
}

/// What the helper of a jump tells native code to do.
#[repr(i64)]
pub enum Next {
    Continue = 0,
    Jump = 1,
    /// Leave the op to the interpreter.
    Leave = 2,
}

/// Runs the op at the given index. The last argument is its [`Step`]'s operand.
pub type Helper<S> = extern "C" fn(&mut Context<S>, usize, i64) -> Next;

/// How to compile one op.
pub struct Step<S> {
    pub name: &'static str,
    pub helper: Helper<S>,
    /// Whatever spares the helper from decoding the op.
    pub operand: Option<i64>,
    pub target: Target,
}

/// Where [`Next::Jump`] goes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Target {
    /// The op is no jump, and what its helper returns is ignored.
    None,
    Op(usize),
    /// To the op that the helper has put in the context, as for a call or a return.
    Computed,
}

/// A machine with a program, whose last op never continues.
pub trait CallThreaded: Sized {
    fn step(&self, pc: usize) -> Step<Self>;
    /// A superinstruction: one helper that does the op at `pc` and the next, if they often come together.
    fn pair(&self, _pc: usize) -> Option<Step<Self>> {
        None
    }
    /// The ops that a computed jump may go to, other than those that follow a jump.
    fn computed_targets(&self) -> impl Iterator<Item = usize> {
        std::iter::empty()
    }
}

impl<S> Context<S> {
    pub fn new(machine: S) -> Self {
        Self { pc: 0, machine, outcome: Ok(()), post_mortem: None }
    }
}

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
        assert!(self.subject == std::any::type_name::<S>());
        context.pc = pc as u32;
        // SAFETY: the code was generated for this kind of machine. It reads `pc`, which it checks, and
        // otherwise only hands the context to helpers of that kind.
        unsafe { self.code.call(context) as usize }
    }

    /// `is_label` says which ops the code can be entered at.
    pub fn compile<S: CallThreaded>(
        (machine, source): (&S, &dyn SourceMap),
        ops: Range<usize>,
        is_label: &[bool],
        host: &mut Host,
        dumps: &mut Dumps,
    ) -> Result<Self, Unavailable> {
        let title = format!("baseline chunk from {}", source.describe(ops.start));
        let (mut steps, mut pcs) = (Vec::new(), ops.clone());
        while let Some(pc) = pcs.next() {
            let pair = machine.pair(pc).filter(|_| !pcs.is_empty() && !is_label[pc + 1]);
            pcs.start += usize::from(pair.is_some());
            steps.push((pc, pair.unwrap_or_else(|| machine.step(pc))));
        }
        dumps.add(Dump::Ir, &title, || steps.iter().map(line).collect());
        dumps.add(Dump::Cfg, &title, || graph(&steps, source, &title));
        let (mut assembly, entry) = Assembly::new(host, Effort::Quick, &title, false)?;
        assembly.define(entry, dumps, |emit| lower(emit, &steps, &is_label[ops.clone()]))?;
        Ok(Self { code: assembly.finish()?, subject: std::any::type_name::<S>() })
    }
}

/// The function returns the op to go on with.
fn lower<S>(emit: &mut Emitter<'_>, steps: &[(usize, Step<S>)], is_label: &[bool]) {
    let (context, start) = (emit.begin()[0], steps[0].0);
    let labels: Vec<Option<Block>> =
        is_label.iter().map(|wanted| wanted.then(|| emit.create_block())).collect();
    let label = |pc: usize| labels.get(pc.wrapping_sub(start)).copied().flatten();
    let leave = |emit: &mut Emitter<'_>, pc: usize| {
        let pc = emit.constant(WORD, pc as i64);
        emit.ins().return_(&[pc]);
    };

    // The way in, and the way on from a computed jump. An op that is no label goes to the interpreter.
    let (dispatch, refuse) = (emit.create_block(), emit.cold_block());
    emit.jump(dispatch, &[]);
    emit.switch_to_block(dispatch);
    let wanted = emit.load(types::I32, context, offset_of!(Context<S>, pc) as i32);
    let blocks = [None].iter().chain(&labels).map(|label| label.unwrap_or(refuse));
    let calls: Vec<_> = blocks.map(|block| emit.func.dfg.block_call(block, &[])).collect();
    let (index, table) = (
        emit.offset(wanted, -(start as i64)),
        emit.create_jump_table(JumpTableData::new(calls[0], &calls[1..])),
    );
    emit.ins().br_table(index, table);
    emit.switch_to_block(refuse);
    let wanted = emit.convert(wanted, WORD);
    emit.ins().return_(&[wanted]);

    for &(pc, Step { name, helper, operand, target }) in steps {
        if let Some(label) = label(pc) {
            if pc > start {
                emit.jump(label, &[]);
            }
            emit.switch_to_block(label);
        }
        emit.locate(pc);
        let immediates = [pc as i64].into_iter().chain(operand).map(|word| emit.constant(WORD, word));
        let args: Vec<_> = [context].into_iter().chain(immediates).collect();
        let next = emit.call_helper(name, helper as *const u8, &args);
        if target == Target::None {
            continue;
        }
        let (taken, left, on) = (emit.create_block(), emit.cold_block(), emit.create_block());
        emit.ins().brif(next, taken, &[], on, &[]);
        emit.switch_to_block(taken);
        let leaves = emit.offset(next, -(Next::Jump as i64));
        emit.require(leaves, false, left, &[]);
        match target {
            Target::Op(target) => match label(target) {
                Some(label) => emit.jump(label, &[]),
                None => leave(emit, target),
            },
            _ => emit.jump(dispatch, &[]),
        }
        emit.switch_to_block(left);
        leave(emit, pc);
        emit.switch_to_block(on);
    }
    leave(emit, start + labels.len());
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
    let (mut nodes, mut edges) = (Vec::new(), Vec::new());
    for (index, step @ &(pc, Step { target, .. })) in steps.iter().enumerate() {
        nodes.push((pc.to_string(), format!("{}  ; {}\n", line(step).text, source.describe(pc))));
        let jump = if let Target::Op(target) = target { Some((target, "jump")) } else { None };
        let next = steps.get(index + 1).map_or(pc + 1, |next| next.0);
        let next = (target != Target::Computed).then_some((next, ""));
        edges.extend(next.into_iter().chain(jump).map(|(to, label)| (pc.to_string(), to.to_string(), label)));
    }
    graphviz(title, &nodes, &edges)
}
