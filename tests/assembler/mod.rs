//! The assemblers of both processors, whichever this is. The other's code can be written here, though not run.
//!
//! The expected bytes were checked with GNU objdump.

use super::aarch64::Aarch64;
use super::x64::X64;
use super::{Arithmetic, Condition, Instructions, Memory, Reg};
use crate::ir::Type;

/// A loop that clears a cell, with a rare path.
fn sample<A: Instructions>() -> String {
    let (mut asm, [cells, head, ..]) = (A::default(), Reg::GENERAL);
    let (again, rare) = (asm.new_label(), asm.new_label());
    let cell = Memory { base: cells, index: Some(head), offset: 2 };
    asm.bind(again);
    asm.update(Arithmetic::Add, Type::I16, cell, (-1).into());
    asm.branch(Condition::AboveOrEqual, Type::I64, head, 100.into(), rare);
    asm.buffer().switch_section();
    asm.bind(rare);
    asm.return_word(head);
    asm.buffer().switch_section();
    asm.jump(again);
    asm.buffer().assemble::<A>().unwrap().iter().map(|byte| format!("{byte:02x}")).collect()
}

#[test]
fn jumps_reach_back_and_into_the_cold_section() {
    assert_eq!(sample::<X64>(), "664081447e02ffff4881ff640000000f8305000000e9e6ffffff4889f8c3");
    assert_eq!(
        sample::<Aarch64>(),
        "7104048b2f224078ef0500512f2200789f9001f142000054faffff17e20304aac0035fd6"
    );
}

#[test]
fn a_branch_that_is_too_long_for_aarch64_is_refused() {
    let reaches = |instructions: usize| {
        let mut asm = Aarch64::default();
        let end = asm.new_label();
        asm.branch(Condition::Equal, Type::I32, Reg::TEMPORARY, 0.into(), end);
        (0..instructions).for_each(|_| asm.take_context());
        asm.bind(end);
        asm.buffer().assemble::<Aarch64>().is_some()
    };
    assert!(reaches((1 << 18) - 2) && !reaches((1 << 18) - 1));
}
