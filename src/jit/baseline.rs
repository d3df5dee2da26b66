//! The simplest real JIT, and the one to read first.
//!
//! Each op becomes a call to a Rust helper, and each jump a native branch. That removes the
//! interpreter's dispatch and nothing else. A language supplies its helpers through [`Subject`].
//! Code is compiled in chunks, each when first reached, since one huge function compiles slowly.

#![allow(unsafe_code)]

use std::collections::HashMap;
use std::ops::Range;

use cranelift_codegen::ir::{Block, InstBuilder, condcodes::IntCC};
use cranelift_frontend::Switch;

use super::{CompileError, Dump, Emitter, Helper, Host, Jit, Monitor, NativeCode, Unit, WORD, graph};
use crate::runtime::{Stop, zeroed};

const CHUNK: usize = 1024;

/// What a helper tells native code to do.
#[repr(i64)]
pub enum Next {
    Continue = 0,
    Jump = 1,
    /// The program has ended, or failed.
    Halt = -1,
}

/// What helpers are given: the machine, and a place to leave an error.
pub struct Context<'a, S> {
    pub subject: &'a mut S,
    outcome: Result<(), Stop>,
    pc: usize,
}

impl<S> Context<'_, S> {
    pub fn settle(&mut self, result: Result<Next, Stop>) -> Next {
        result.unwrap_or_else(|stop| {
            self.outcome = Err(stop);
            Next::Halt
        })
    }
}

/// How to compile one op.
pub struct Step<S> {
    pub name: &'static str,
    /// Runs the op at the given index.
    pub helper: extern "C" fn(&mut Context<'_, S>, usize) -> Next,
    /// Where [`Next::Jump`] goes.
    pub target: Option<usize>,
}

/// A machine with a program. The helper of the last op must halt.
pub trait Subject: Sized {
    fn length(&self) -> usize;
    fn step(&self, pc: usize) -> Step<Self>;
    fn describe(&self, pc: usize) -> String;
    fn poll(&mut self) -> Result<(), Stop>;
    /// Runs the rest of the program, for hosts that cannot run generated code.
    fn interpret_from(&mut self, pc: usize) -> Result<(), Stop>;
}

/// The compiled chunks of one program.
#[derive(Default)]
pub struct Chunks {
    code: HashMap<usize, NativeCode>,
    is_target: Vec<bool>,
    /// The kind of machine that the code's helpers expect.
    subject: &'static str,
}

impl Chunks {
    pub fn run<S: Subject>(&mut self, subject: &mut S, jit: &mut Jit<'_>) -> Result<(), Stop> {
        if self.subject != std::any::type_name::<S>() {
            let Ok(mut is_target) = zeroed(subject.length()) else { return subject.interpret_from(0) };
            (0..subject.length())
                .filter_map(|pc| subject.step(pc).target)
                .for_each(|pc| is_target[pc] = true);
            *self = Self { code: HashMap::new(), is_target, subject: std::any::type_name::<S>() };
        }
        let mut context = Context { subject, outcome: Ok(()), pc: 0 };
        loop {
            let start = context.pc / CHUNK * CHUNK;
            if !self.code.contains_key(&start) {
                // Compiling takes far longer than running, even where there is no loop.
                context.subject.poll()?;
                let subject = &*context.subject;
                let chunk = Chunk {
                    subject,
                    ops: start..subject.length().min(start + CHUNK),
                    is_target: &self.is_target,
                };
                let title = format!("baseline chunk from {}", subject.describe(start));
                match jit.compile(&title, |host, monitor| Ok((chunk.compile(&title, host, monitor)?, ()))) {
                    Ok((code, ())) => self.code.insert(start, code),
                    Err(_) => return context.subject.interpret_from(context.pc),
                };
            }
            jit.stats.native_entries += 1;
            // SAFETY: the code was generated for a `Context<S>`, as checked above. It reads `pc`,
            // and otherwise only hands the context to helpers of that type.
            match usize::try_from(unsafe { self.code[&start].call(&raw mut context) }) {
                Ok(pc) => context.pc = pc,
                Err(_) => return context.outcome,
            }
        }
    }
}

struct Chunk<'a, S> {
    subject: &'a S,
    ops: Range<usize>,
    is_target: &'a [bool],
}

impl<S: Subject> Chunk<'_, S> {
    fn compile(&self, title: &str, host: &Host, monitor: &mut Monitor<'_>) -> Result<Unit, CompileError> {
        monitor.dump(Dump::Ir, title, || self.ops.clone().map(|pc| self.line(pc)).collect());
        monitor.dump(Dump::Cfg, title, || self.graph(title));
        let helpers: Vec<Helper> = self.ops.clone().map(|pc| self.helper(pc)).collect();
        let mut unit = host.unit(&helpers);
        let entry = unit.declare_entry(title)?;
        unit.define(entry, monitor, &|pc| self.subject.describe(pc), |emit| self.lower(emit))?;
        Ok(unit)
    }

    fn helper(&self, pc: usize) -> Helper {
        let step = self.subject.step(pc);
        Helper { name: step.name, address: step.helper as *const u8 }
    }

    /// The function returns the index of the op to go on with, or -1 to halt.
    fn lower(&self, emit: &mut Emitter<'_>) {
        let context = emit.begin()[0];
        let leave = emit.cold_block();
        let result = emit.append_block_param(leave, WORD);
        let is_label = |pc: &usize| *pc == self.ops.start || self.is_target[*pc];
        let labels: HashMap<usize, Block> =
            self.ops.clone().filter(is_label).map(|pc| (pc, emit.create_block())).collect();

        // Another chunk may jump to any label in this one.
        let mut entries = Switch::new();
        labels.iter().for_each(|(&pc, &block)| entries.set_entry(pc as u128, block));
        let first = emit.load(WORD, context, std::mem::offset_of!(Context<'_, S>, pc) as i32);
        entries.emit(emit, first, labels[&self.ops.start]);

        for pc in self.ops.clone() {
            if let Some(&label) = labels.get(&pc) {
                if pc != self.ops.start {
                    emit.jump(label, &[]);
                }
                emit.switch_to_block(label);
            }
            emit.locate(pc);
            let index = emit.constant(WORD, pc as i64);
            let next = emit.call_helper(self.helper(pc), &[context, index]);
            if let Some(target) = self.subject.step(pc).target {
                let jump = emit.constant(WORD, Next::Jump as i64);
                let jumps = emit.ins().icmp(IntCC::Equal, next, jump);
                match labels.get(&target) {
                    Some(&label) => emit.require(jumps, false, label, &[]),
                    None => {
                        let target = emit.constant(WORD, target as i64);
                        emit.require(jumps, false, leave, &[target]);
                    }
                }
            }
            emit.require(next, false, leave, &[next]);
        }
        let end = emit.constant(WORD, self.ops.end as i64);
        emit.jump(leave, &[end]);
        emit.switch_to_block(leave);
        emit.ins().return_(&[result]);
    }

    fn line(&self, pc: usize) -> String {
        let step = self.subject.step(pc);
        let target = step.target.map(|target| format!(", maybe jump to {target}")).unwrap_or_default();
        format!("{pc}: call {}{target}  ; {}\n", step.name, self.subject.describe(pc))
    }

    fn graph(&self, title: &str) -> String {
        let nodes: Vec<_> = self.ops.clone().map(|pc| (pc.to_string(), self.line(pc))).collect();
        let mut edges = Vec::new();
        for pc in self.ops.clone() {
            let next = Some(pc + 1).filter(|next| *next < self.subject.length()).map(|next| (next, ""));
            let jump = self.subject.step(pc).target.map(|target| (target, "jump"));
            edges.extend(
                next.into_iter().chain(jump).map(|(to, label)| (pc.to_string(), to.to_string(), label)),
            );
        }
        graph(title, &nodes, &edges)
    }
}
