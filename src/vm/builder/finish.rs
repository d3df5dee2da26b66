//! From labels to a graph: each label becomes a `pc`, and the jumps show where the blocks and the loops are.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::{Builder, Failure, UNBOUND};
use crate::runtime::{Error, Stop, try_push, zeroed};
use crate::vm::bytecode::TableEntry;
use crate::vm::{Code, Dialect, Label, Register, Source, Stack, liveness};

impl Builder {
    /// The program ends if it runs past the last instruction.
    pub fn finish(mut self, source: Source, dialect: impl Dialect) -> Result<Code, Error> {
        // What is added here belongs to no command, and points at the end of the text.
        let last_command = self.span.clone();
        self.span = source.text.len()..source.text.len();
        self.is_new_command = false;
        self.write_dispatch_of_returns();
        self.end();

        match self.failure.take() {
            Some(Failure::Allocation) => return Err(Error::too_large_to_parse()),
            Some(Failure::Limit(message, span)) => {
                let span = if span.is_empty() { last_command } else { span };
                return Err(source.error(span, message));
            }
            None => {}
        }
        self.check_what_native_code_trusts();
        let graph = self.resolve_labels().map_err(|_| Error::too_large_to_parse())?;
        let windows = self.parts.instructions.len().div_ceil(liveness::WINDOW);
        let mut code = Code {
            source,
            dialect: Arc::new(dialect),
            word: self.word,
            longest_nest: graph.nests.iter().map(Range::len).max().unwrap_or(0),
            tables: graph.tables,
            jumps_to: graph.jumps_to,
            nests: graph.nests,
            named: 0,
            keeps_dead_registers: false,
            mapped: self.parts.memory.mapped_registers(),
            liveness: vec![OnceLock::new(); windows],
            parts: self.parts,
            searches: OnceLock::new(),
        };
        let named = code.registers().filter(|&register| code.register_name(register).is_some());
        code.named = Register::set_of(named);
        Ok(code)
    }

    /// A lowering is safe code, so no mistake in one may take native code out of bounds.
    fn check_what_native_code_trusts(&self) {
        let parts = &self.parts;
        let mapped = parts.memory.mapped_addresses();
        let is_inside = parts.memory.size.is_some_and(|size| mapped.end as usize <= size);
        assert!(mapped.is_empty() || is_inside, "a lowering maps only cells of fixed memory");
        let is_declared =
            |stack| !matches!(stack, Stack::Fixed(number) if usize::from(number) >= parts.stacks.len());
        let mut stacks = parts.instructions.iter().filter_map(|instruction| instruction.stack());
        assert!(stacks.all(is_declared), "a lowering uses only the stacks that it has declared");
    }

    /// Replaces the number of each label with its `pc`, and makes the table of each switch.
    fn resolve_labels(&mut self) -> Result<Graph, Stop> {
        let instructions = &mut self.parts.instructions;
        let mut graph =
            Graph { tables: Vec::new(), jumps_to: zeroed(instructions.len())?, nests: Vec::new() };
        let resolve = |label: Label| {
            let pc = self.labels[label.0 as usize];
            assert!(pc != UNBOUND, "a lowering binds every label that it jumps to");
            Label(pc)
        };
        let mut switches = std::mem::take(&mut self.switches).into_iter().peekable();
        for (pc, instruction) in instructions.iter_mut().enumerate() {
            if let Some(label) = instruction.label_mut() {
                *label = resolve(*label);
                graph.add_jump(pc, label.pc())?;
            } else if let Some((_, labels)) = switches.next_if(|&(at, _)| at == pc) {
                // Neighbouring entries with one label count as one jump.
                for alike in labels.chunk_by(|a, b| a == b) {
                    graph.add_jump(pc, resolve(alike[0]).pc())?;
                }
                let entry = |label| {
                    let target = resolve(label).pc();
                    TableEntry::new(target, target <= pc)
                };
                graph.tables.push(labels.into_iter().map(entry).collect());
            }
        }
        Ok(graph)
    }
}

/// The fields of [`Code`] that describe its jumps.
struct Graph {
    tables: Vec<Vec<TableEntry>>,
    jumps_to: Vec<u32>,
    nests: Vec<Range<usize>>,
}

impl Graph {
    /// Jumps must be added in the order of their sources.
    ///
    /// A backward jump makes a nest. Given the nests `2..5` and `7..9`, one from 11 to 4 leaves just `2..12`.
    fn add_jump(&mut self, from: usize, to: usize) -> Result<(), Stop> {
        self.jumps_to[to] += 1;
        if to > from {
            return Ok(());
        }
        // The new nest swallows those that it overlaps, which are all at the end of the list.
        let mut start = to;
        while let Some(inner) = self.nests.pop_if(|last| last.end > start) {
            start = start.min(inner.start);
        }
        try_push(&mut self.nests, start..from + 1)
    }
}
