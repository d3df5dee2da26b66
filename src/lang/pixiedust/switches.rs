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

use super::code::{Code, Instruction, Operand, Operation, Register, Target, When};
use super::machine::apply;

/// A smaller search is as quick as a table.
const MIN_TESTS: usize = 7;
/// The most entries in a table for each test that it replaces.
const MAX_SPARSENESS: i64 = 4;
/// The most tests and jumps that one entry skips. This also ends a search that goes round in a circle.
const MAX_PATH: usize = 64;

#[derive(Debug)]
pub struct Switch {
    pub register: Register,
    /// The value that the first entry is for.
    pub lowest: i32,
    /// Each is twice the instruction that the search ends at, plus one if it has jumped back on the way.
    pub table: Vec<u32>,
}

/// By their first instructions.
pub type Switches = FxHashMap<usize, Switch>;

/// A comparison with a constant, and the jump that follows it.
struct Test {
    register: Register,
    operation: Operation,
    constant: i32,
    /// Where it goes if the comparison fails, and if it holds.
    targets: [usize; 2],
}

impl Switch {
    /// Each value that the table has, with the instruction that it leads to.
    pub fn cases(&self) -> impl Iterator<Item = (i32, usize)> {
        self.table.iter().zip(0..).map(|(&entry, index)| (self.lowest + index, entry as usize / 2))
    }
}

impl Code {
    /// They are looked for when first asked for, which a short run never does.
    pub fn switches(&self) -> &Switches {
        self.switches.get_or_init(|| {
            let (mut switches, mut visited) = (Switches::default(), FxHashSet::default());
            for pc in 0..self.instructions.len() {
                if self.test_at(pc).is_some() && !visited.contains(&pc) {
                    switches.extend(self.switch_at(pc, &mut visited).map(|switch| (pc, switch)));
                }
            }
            switches
        })
    }

    #[inline]
    fn test_at(&self, pc: usize) -> Option<Test> {
        let Instruction::Compute(
            Target::Register(Register::Test),
            operation @ (Operation::Equal | Operation::Less | Operation::Greater),
            Operand::Register(register),
            Operand::Literal(constant),
        ) = self.instructions[pc]
        else {
            return None;
        };
        let targets = match self.instructions[pc + 1] {
            Instruction::Jump(When::Set, target) => [pc + 2, target as usize],
            Instruction::Jump(When::Clear, target) => [target as usize, pc + 2],
            _ => return None,
        };
        (register != Register::Test).then_some(Test { register, operation, constant, targets })
    }

    /// The instructions at which the search from `start` jumps or tests for this value, and the one at which it ends.
    pub fn search_path(&self, start: usize, register: Register, value: i32) -> impl Iterator<Item = usize> {
        let next = move |&pc: &usize| match self.instructions[pc] {
            Instruction::Jump(When::Always, target) => Some(target as usize),
            _ => {
                let test = self.test_at(pc).filter(|test| test.register == register)?;
                Some(test.targets[usize::from(apply(test.operation, value, test.constant) == Ok(1))])
            }
        };
        std::iter::successors(Some(start), next).take(MAX_PATH)
    }

    /// Adds the tests and jumps of the search from `start` to `visited`, so that each is in one search at most.
    fn switch_at(&self, start: usize, visited: &mut FxHashSet<usize>) -> Option<Switch> {
        let register = self.test_at(start)?.register;
        let (mut constants, mut unvisited) = (Vec::new(), vec![start]);
        while let Some(pc) = unvisited.pop() {
            match (self.instructions[pc], self.test_at(pc)) {
                (Instruction::Jump(When::Always, target), _) if visited.insert(pc) => {
                    unvisited.push(target as usize)
                }
                (_, Some(test)) if test.register == register && visited.insert(pc) => {
                    constants.push(test.constant);
                    unvisited.extend(test.targets);
                }
                _ => {}
            }
        }
        let lowest = constants.iter().min()?.saturating_sub(1);
        let highest = constants.iter().max()?.saturating_add(1);
        let is_dense = i64::from(highest) - i64::from(lowest) <= MAX_SPARSENESS * constants.len() as i64;
        (constants.len() >= MIN_TESTS && is_dense).then_some(())?;
        let table = (lowest..=highest)
            .map(|value| self.table_entry(start, register, value))
            .collect::<Option<_>>()?;
        Some(Switch { register, lowest, table })
    }

    /// A table does not set the test register, so this fails if the code after the search may read it.
    fn table_entry(&self, start: usize, register: Register, value: i32) -> Option<u32> {
        let (mut end, mut jumps_back) = (start, false);
        for pc in self.search_path(start, register, value).skip(1) {
            jumps_back |= pc <= end;
            end = pc;
        }
        (!self.may_read_test(end)).then_some(2 * end as u32 + u32::from(jumps_back))
    }
}
