//! The instructions of the register machine.

/// What a register or a stack holds. One program has one kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Word {
    /// A signed 32-bit integer that wraps.
    Int32,
    /// An [exact integer](crate::runtime::integers). Such a program has no memory and no operations on bits.
    Exact,
}

/// A variable of the machine, which holds one word. Each starts at 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Register(pub(super) u16);

/// A set of *near* registers, with a bit for each.
pub(super) type RegisterSet = u64;

impl Register {
    /// So many registers are near: optimised code holds them as IR values. The rest are *far*, and stay in memory.
    pub(super) const NEAR: usize = 48;

    pub(super) fn index(self) -> usize {
        self.0.into()
    }

    pub(super) fn is_near(self) -> bool {
        self.index() < Self::NEAR
    }

    /// The set of just this one, which is empty if it is not near.
    pub(super) fn bit(self) -> RegisterSet {
        if self.is_near() { 1 << self.0 } else { 0 }
    }

    /// Whether it is a member of the set. A far register never is.
    pub(super) fn is_in(self, set: RegisterSet) -> bool {
        set & self.bit() != 0
    }

    /// The members of a set, in order.
    pub(super) fn among(mut set: RegisterSet) -> impl Iterator<Item = Self> + Clone {
        std::iter::from_fn(move || {
            if set == 0 {
                return None;
            }
            let lowest = Self(set.trailing_zeros() as u16);
            set &= !lowest.bit();
            Some(lowest)
        })
    }

    /// The set of those that are near.
    pub(super) fn set_of(registers: impl Iterator<Item = Self>) -> RegisterSet {
        registers.fold(0, |set, register| set | register.bit())
    }
}

/// Where a value comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operand {
    Register(Register),
    Constant(i32),
    /// The cell of memory whose address is in this register.
    Cell(Register),
    /// The next byte of input, or -1 at its end.
    Input,
}

/// Where a value goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Target {
    Register(Register),
    /// The cell of memory whose address is in this register.
    Cell(Register),
    /// The output, which gets the low 8 bits.
    Byte,
    /// The output, which gets the number in decimal.
    Decimal,
    /// The output, which gets the character as UTF-8, or U+FFFD if it is none. It needs [`Word::Int32`].
    Character,
    /// The same, on standard error.
    ErrorCharacter,
}

/// What [`Target::Character`] makes of a value.
pub(super) fn character(value: i32) -> char {
    char::from_u32(value as u32).unwrap_or(char::REPLACEMENT_CHARACTER)
}

/// The highest character whose UTF-8 is one byte.
pub(super) const LAST_ASCII: i32 = 0x7f;

impl From<Register> for Operand {
    fn from(register: Register) -> Self {
        Self::Register(register)
    }
}

impl From<i32> for Operand {
    fn from(constant: i32) -> Self {
        Self::Constant(constant)
    }
}

impl From<Register> for Target {
    fn from(register: Register) -> Self {
        Self::Register(register)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

/// A division by zero is a run-time error. In 32 bits, the least value over -1 wraps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    Add,
    Subtract,
    Multiply,
    /// The quotient, rounded towards zero.
    Divide,
    /// What that leaves, which has the sign of the dividend.
    Remainder,
    /// The quotient, rounded down.
    FloorDivide,
    /// What that leaves, which has the sign of the divisor.
    Modulo,
    And,
    Or,
    Xor,
    /// The count of a shift is the low five bits of the second operand.
    ShiftLeft,
    /// It keeps the sign.
    ShiftRight,
    /// 1 if the comparison holds, and else 0.
    Compare(Comparison),
}

impl Operation {
    pub(super) fn divides(self) -> bool {
        matches!(self, Self::Divide | Self::Remainder | Self::FloorDivide | Self::Modulo)
    }

    pub(super) fn works_on_bits(self) -> bool {
        matches!(self, Self::And | Self::Or | Self::Xor | Self::ShiftLeft | Self::ShiftRight)
    }
}

/// Values are added at the back of a stack, and can be taken from either end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stack {
    /// The one with this number.
    Fixed(u8),
    /// The one whose number is in this register. That must not be the stack of calls.
    Numbered(Register),
}

impl Stack {
    /// The number of the stack of calls. For each call that waits, it holds the number of the place to return to.
    pub(super) const CALLS: u8 = 0;
}

/// A place in the bytecode. The builder hands out numbers, and in the end replaces each with a `pc`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Label(pub(super) u32);

impl Label {
    pub(super) fn pc(self) -> usize {
        self.0 as usize
    }
}

/// The index of a [`Function`](super::Function).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FunctionId(pub(super) u32);

/// Below, `x` and `y` are the values that an instruction reads. They are read from left to right, and before
/// anything is written. Only `Copy` and `Compute` may have one that is a cell or the input.
///
/// An instruction that uses an address outside fixed memory does nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Instruction {
    /// `(target, x)`: writes `x` to `target`.
    Copy(Target, Operand),
    /// `(target, operation, x, y)`: writes `x operation y` to `target`.
    Compute(Target, Operation, Operand, Operand),
    /// `(result, operation, x, y, overflow)`: sets `result` to the sum, difference or product of `x` and `y`. If
    /// the true value does not fit 32 bits, it writes nothing and jumps to `overflow`.
    Attempt(Register, Operation, Operand, Operand, Label),
    /// `(to)`: goes on at `to`.
    Jump(Label),
    /// `(comparison, x, y, to)`: jumps to `to` if `x comparison y` holds.
    Branch(Comparison, Register, Operand, Label),
    /// `(index, table)`: jumps to `tables[table][index]`, where the tables are those of the [`Code`](super::Code).
    /// It is a run-time error if there is no such entry.
    Switch(Register, u32),
    /// `(stack, x)`: adds `x` at the back of `stack`.
    Push(Stack, Operand),
    /// `(result, stack)`: moves the newest value of `stack` to `result`. It is a run-time error if there is none.
    Pop(Register, Stack),
    /// `(result, stack)`: the same for the oldest value.
    Dequeue(Register, Stack),
    /// `(stack, to)`: jumps to `to` if `stack` has no value.
    JumpIfEmpty(Stack, Label),
    /// `(result, function, x, y)`: sets `result` to `function(x, y)`.
    Invoke(Register, FunctionId, Operand, Operand),
    /// `(message)`: stops the program with a run-time error.
    Fault(&'static str),
    /// Ends the program.
    End,
}

impl Instruction {
    /// The label that it may jump to. A switch has its own in a table.
    #[inline(always)]
    pub fn label_mut(&mut self) -> Option<&mut Label> {
        match self {
            Self::Attempt(.., label)
            | Self::Jump(label)
            | Self::Branch(.., label)
            | Self::JumpIfEmpty(_, label) => Some(label),
            _ => None,
        }
    }

    #[inline(always)]
    pub fn jump_target(mut self) -> Option<usize> {
        self.label_mut().map(|label| label.pc())
    }

    /// Whether the instruction after it may run next.
    #[inline(always)]
    pub fn falls_through(self) -> bool {
        !matches!(self, Self::Jump(_) | Self::Switch(..) | Self::Fault(_) | Self::End)
    }

    /// Whether anything but the instruction after it may run next.
    #[inline(always)]
    pub fn ends_block(self) -> bool {
        !self.falls_through() || self.jump_target().is_some()
    }

    /// Where its result goes, if it has one.
    #[inline(always)]
    pub fn target(self) -> Option<Target> {
        match self {
            Self::Copy(target, _) | Self::Compute(target, ..) => Some(target),
            Self::Attempt(register, ..)
            | Self::Pop(register, _)
            | Self::Dequeue(register, _)
            | Self::Invoke(register, ..) => Some(register.into()),
            _ => None,
        }
    }

    /// The values that it reads, from left to right.
    #[inline(always)]
    pub fn operands(self) -> impl Iterator<Item = Operand> {
        let (first, second) = match self {
            Self::Copy(_, x) | Self::Push(_, x) => (Some(x), None),
            Self::Compute(_, _, x, y) | Self::Attempt(_, _, x, y, _) | Self::Invoke(_, _, x, y) => {
                (Some(x), Some(y))
            }
            Self::Branch(_, x, y, _) => (Some(x.into()), Some(y)),
            Self::Switch(index, _) => (Some(index.into()), None),
            _ => (None, None),
        };
        first.into_iter().chain(second)
    }

    #[inline(always)]
    pub fn stack(self) -> Option<Stack> {
        match self {
            Self::Push(stack, _)
            | Self::Pop(_, stack)
            | Self::Dequeue(_, stack)
            | Self::JumpIfEmpty(stack, _) => Some(stack),
            _ => None,
        }
    }

    #[inline(always)]
    pub fn reads_input(self) -> bool {
        self.operands().any(|operand| operand == Operand::Input)
    }

    /// Standard error does not count, since native code has no cursor for it.
    #[inline(always)]
    pub fn writes_output(self) -> bool {
        matches!(self.target(), Some(Target::Byte | Target::Decimal | Target::Character))
    }

    /// The registers that hold the addresses of the cells that it uses.
    #[inline(always)]
    pub fn pointers(self) -> impl Iterator<Item = Register> {
        let read = self.operands().filter_map(|operand| match operand {
            Operand::Cell(pointer) => Some(pointer),
            _ => None,
        });
        let written = match self.target() {
            Some(Target::Cell(pointer)) => Some(pointer),
            _ => None,
        };
        read.chain(written)
    }

    /// The near registers that it names and reads.
    #[inline(always)]
    pub fn reads(self) -> RegisterSet {
        let named_by = |operand| match operand {
            Operand::Register(register) | Operand::Cell(register) => Register::bit(register),
            Operand::Constant(_) | Operand::Input => 0,
        };
        let mut set = self.operands().fold(0, |set, operand| set | named_by(operand));
        if let Some(Target::Cell(pointer)) = self.target() {
            set |= pointer.bit();
        }
        if let Some(Stack::Numbered(number)) = self.stack() {
            set |= number.bit();
        }
        set
    }

    /// The near register that it names and may write.
    #[inline(always)]
    pub fn writes(self) -> RegisterSet {
        match self.target() {
            Some(Target::Register(register)) => register.bit(),
            _ => 0,
        }
    }
}

/// The entry of a jump table, in the form that template code takes: twice the `pc` to go to, plus one if
/// the jump is a backward one. That is also the index of the profile's counter for such an arrival.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(transparent)]
pub(super) struct TableEntry(u32);

impl TableEntry {
    pub fn new(pc: usize, is_backward: bool) -> Self {
        Self(2 * pc as u32 + u32::from(is_backward))
    }

    pub fn pc(self) -> usize {
        self.0 as usize / 2
    }
}
