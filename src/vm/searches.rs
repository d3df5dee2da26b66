//! Switch recovery: finding the trees of comparisons that stand for a jump through a table.
//!
//! Pixiedust has no computed jump, so a compiler that needs one, as for a return, writes a search:
//!
//! ```text
//!                  a < 3?                      a: 1  2  3  4
//!            a < 2?      a < 4?        =>         A  B  C  D
//!            A    B      C    D
//! ```
//!
//! The table is made by running the search for each value from just below its least constant to just above
//! its greatest. Other values are left to the search itself.

use rustc_hash::{FxHashMap, FxHashSet};

use super::bytecode::{Instruction, TableEntry};
use super::{Code, Comparison, Operand, Operation, Register, Target, Word};

/// A smaller search is as quick as a table.
const MIN_TESTS: usize = 7;
/// The most entries in a table for each test that it replaces.
const MAX_SPARSENESS: i64 = 4;
/// The most tests and jumps that one entry skips. This also ends a search that goes round in a circle.
const MAX_PATH: usize = 64;

#[derive(Clone, Debug)]
pub struct Search {
    pub register: Register,
    /// The value that the first entry is for.
    pub lowest: i32,
    /// For each value, where the search ends, and whether it has jumped back on the way.
    pub table: Vec<TableEntry>,
}

/// By their first instructions.
pub type Searches = FxHashMap<usize, Search>;

/// Where a jump on a flag goes if that is zero, and if it is not.
#[derive(Clone, Copy)]
pub struct FlagJump {
    pub if_clear: usize,
    pub if_set: usize,
}

/// A comparison with a constant, and the jump on its result that follows it.
struct Test {
    register: Register,
    comparison: Comparison,
    constant: i32,
    /// The register that takes the result.
    flag: Register,
    jump: FlagJump,
}

impl Test {
    /// Where it goes if its register has this value.
    fn target_for(&self, value: i32) -> usize {
        let holds = self.comparison.holds(value.cmp(&self.constant));
        if holds { self.jump.if_set } else { self.jump.if_clear }
    }
}

impl Search {
    /// Each value that the table has, with the instruction that it leads to.
    pub fn cases(&self) -> impl Iterator<Item = (i32, usize)> {
        self.table.iter().zip(0..).map(|(entry, index)| (self.lowest + index, entry.pc()))
    }
}

impl Code {
    pub(super) fn searches(&self) -> &Searches {
        self.searches.get_or_init(|| {
            let mut searches = Searches::default();
            let mut visited = FxHashSet::default();
            for pc in 0..self.instructions().len() {
                if self.test_at(pc).is_some()
                    && !visited.contains(&pc)
                    && let Some(search) = self.search_at(pc, &mut visited)
                {
                    searches.insert(pc, search);
                }
            }
            searches
        })
    }

    /// `None` unless the instruction jumps on whether `flag` is zero.
    #[inline]
    pub(super) fn jump_on_flag(&self, pc: usize, flag: Register) -> Option<FlagJump> {
        let Instruction::Branch(comparison, tested, Operand::Constant(0), label) = self.instructions()[pc]
        else {
            return None;
        };
        match comparison {
            _ if tested != flag => None,
            Comparison::NotEqual => Some(FlagJump { if_clear: pc + 1, if_set: label.pc() }),
            Comparison::Equal => Some(FlagJump { if_clear: label.pc(), if_set: pc + 1 }),
            _ => None,
        }
    }

    #[inline]
    fn test_at(&self, pc: usize) -> Option<Test> {
        let Instruction::Compute(
            Target::Register(flag),
            Operation::Compare(comparison),
            Operand::Register(register),
            Operand::Constant(constant),
        ) = self.instructions()[pc]
        else {
            return None;
        };
        let jump = self.jump_on_flag(pc + 1, flag)?;
        // A test that overwrites its own register leaves nothing for the next to look at.
        if register == flag || self.word != Word::Int32 {
            return None;
        }
        Some(Test { register, comparison, constant, flag, jump })
    }

    /// The test at `pc`, if it can be part of the search that starts with `first`.
    fn test_like(&self, first: &Test, pc: usize) -> Option<Test> {
        self.test_at(pc).filter(|test| test.register == first.register && test.flag == first.flag)
    }

    /// The instructions at which the search from `start` jumps or tests for this value, and the one at which it ends.
    pub(super) fn search_path(&self, start: usize, value: i32) -> impl Iterator<Item = usize> {
        let first = self.test_at(start).expect("a search starts with a test");
        let next = move |&pc: &usize| match self.instructions()[pc] {
            Instruction::Jump(label) => Some(label.pc()),
            _ => self.test_like(&first, pc).map(|test| test.target_for(value)),
        };
        std::iter::successors(Some(start), next).take(MAX_PATH)
    }

    /// Adds the tests and jumps of the search from `start` to `visited`, so that each is in one search at most.
    fn search_at(&self, start: usize, visited: &mut FxHashSet<usize>) -> Option<Search> {
        let first = self.test_at(start)?;

        // Walk all the tests that can be reached without running anything else.
        let mut constants = Vec::new();
        let mut unvisited = vec![start];
        while let Some(pc) = unvisited.pop() {
            match (self.instructions()[pc], self.test_like(&first, pc)) {
                (Instruction::Jump(label), _) if visited.insert(pc) => unvisited.push(label.pc()),
                (_, Some(test)) if visited.insert(pc) => {
                    constants.push(test.constant);
                    unvisited.extend([test.jump.if_clear, test.jump.if_set]);
                }
                _ => {}
            }
        }

        let lowest = constants.iter().min()?.saturating_sub(1);
        let highest = constants.iter().max()?.saturating_add(1);
        let is_dense = i64::from(highest) - i64::from(lowest) <= MAX_SPARSENESS * constants.len() as i64;
        if constants.len() < MIN_TESTS || !is_dense {
            return None;
        }
        let entries = (lowest..=highest).map(|value| self.table_entry(start, first.flag, value));
        let table = entries.collect::<Option<_>>()?;
        Some(Search { register: first.register, lowest, table })
    }

    /// A table does not set the flag, so this fails if the code after the search may read that.
    fn table_entry(&self, start: usize, flag: Register, value: i32) -> Option<TableEntry> {
        let mut end = start;
        let mut jumps_back = false;
        for pc in self.search_path(start, value).skip(1) {
            jumps_back |= pc <= end;
            end = pc;
        }
        (!self.may_read(flag, end)).then(|| TableEntry::new(end, jumps_back))
    }
}
