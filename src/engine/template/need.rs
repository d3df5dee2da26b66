//! What template code returns to Rust.

use crate::runtime::Spot;

/// Why template code has returned to Rust.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Need {
    /// A counter is full, the alarm rings, or the next op has no code yet.
    Attention,
    /// The op has no template. Code follows it.
    OneStep,
    /// The op has met a case that its template lacks.
    Interpreter,
}

impl Need {
    pub(super) const ALL: [Self; 3] = [Self::Attention, Self::OneStep, Self::Interpreter];
    /// Template code returns `-1 - (spot * RANGE + need)`. A region returns the number of its exit, which is
    /// never negative. So the sign tells which kind of code has returned.
    pub(super) const RANGE: i64 = 4;

    /// The need, and the spot at which the program stands. `None` if the result is a region's.
    #[inline]
    pub(in crate::engine) fn from_result(result: i64) -> Option<(Self, Spot)> {
        let packed = u64::try_from(-1 - result).ok()?;
        let need = Self::ALL[(packed % Self::RANGE as u64) as usize];
        let spot = Spot((packed / Self::RANGE as u64) as u32);
        Some((need, spot))
    }
}
