//! Values and their types.

use super::entity::Var;

/// An operand. A constant needs no instruction of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Value {
    /// Takes its type from its use, and is sign-extended from that type.
    Const(i64),
    Var(Var),
}

impl Value {
    pub fn var(self) -> Option<Var> {
        if let Self::Var(var) = self { Some(var) } else { None }
    }

    pub fn constant(self) -> Option<i64> {
        if let Self::Const(constant) = self { Some(constant) } else { None }
    }
}

impl From<i64> for Value {
    fn from(constant: i64) -> Self {
        Self::Const(constant)
    }
}

impl From<Var> for Value {
    fn from(var: Var) -> Self {
        Self::Var(var)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Type {
    I8,
    I16,
    I32,
    /// Addresses too. Every processor that Cranelift compiles for has 64 bits.
    I64,
    /// Sixteen bytes, which can only be loaded and stored.
    Vector,
    /// The interpreter's state, which only exits and other snapshots use.
    Snapshot,
}

impl Type {
    pub fn bytes(self) -> i32 {
        match self {
            Self::I8 => 1,
            Self::I16 => 2,
            Self::I32 => 4,
            Self::I64 | Self::Snapshot => 8,
            Self::Vector => 16,
        }
    }

    /// Its width as an integer, which is never more than a word's.
    pub fn bits(self) -> u32 {
        (u8::BITS * self.bytes() as u32).min(i64::BITS)
    }

    /// The constant of this type that has the same low bits.
    pub fn wrap(self, word: i64) -> i64 {
        // The shift back is signed, so it fills the upper bits with the sign.
        word << self.spare_bits() >> self.spare_bits()
    }

    /// The low bits that this type holds, read as a number without a sign.
    pub fn unsigned(self, word: i64) -> u64 {
        word as u64 & (u64::MAX >> self.spare_bits())
    }

    /// The bits of a word that this type leaves unused.
    pub(super) fn spare_bits(self) -> u32 {
        i64::BITS - self.bits()
    }
}

/// A value plus a constant. Moving it changes only the constant, which costs nothing at run time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pointer {
    pub base: Value,
    pub offset: i32,
}

impl Pointer {
    pub fn plus(self, offset: i32) -> Self {
        Self { offset: self.offset + offset, ..self }
    }
}

impl From<Value> for Pointer {
    fn from(base: Value) -> Self {
        Self { base, offset: 0 }
    }
}

/// Replaces each variable among the values with what `map` gives for it.
pub(super) fn map_values(values: &mut [Value], map: &mut impl FnMut(Var) -> Value) {
    for value in values {
        if let Value::Var(var) = *value {
            *value = map(var);
        }
    }
}
