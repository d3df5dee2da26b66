//! The intermediate representation that every language is translated to.
//!
//! A function is a graph of *blocks*. A block is a list of instructions, and then a *terminator* that
//! says where control goes next. The form is *static single assignment* (SSA): each variable is
//! defined in one place, so what is learnt about it never goes out of date. Where paths meet with
//! different values, the block has a *parameter*, and each jump to it passes an argument. Other
//! compilers write that as a phi instruction.
//!
//! ```text
//! b0(v0:i32):                                   n = argument
//!     jump b1(v0, 0)                            sum = 0
//! b1(v1:i32, v2:i32):                           while n != 0:
//!     if.ne v1, 0 then b2 else b3
//! b2():
//!     v3:i32 = add v2, v1                           sum += n
//!     v4:i32 = add v1, -1                           n -= 1
//!     jump b1(v4, v3)
//! b3():
//!     return v2                                 return sum
//! ```
//!
//! A speculating compiler also needs *guards*, which leave native code when an assumption fails, and
//! *snapshots*, from which the interpreter then carries on. That hand-over is *deoptimisation*.
//!
//! Read `inst.rs` and `function.rs` first, and then `builder/`. `verify.rs` states and checks the rules.

mod builder;
pub mod cfg;
mod context;
pub mod dump;
pub mod duplicate;
mod entity;
mod exit;
mod facts;
mod function;
mod inst;
pub mod print;
mod range;
mod value;
#[cfg(any(test, debug_assertions))]
pub mod verify;

pub use builder::{Builder, Label, Path, Settings};
pub use context::{Field, Helper};
pub use entity::{BlockId, FrameId, FunctionId, Id, Table, Var};
pub use exit::{Cause, Exit, Frame, Reason};
pub use facts::{Facts, Simplified};
pub use function::{Aliases, Block, Branch, Function, Link, LoopLength, Terminator, Unit, resolve};
pub use inst::{Access, Binary, CellAddress, Cmp, Inst, Op, Space};
pub use range::Range;
pub use value::{Pointer, Type, Value};
