//! `pxem pack`: a Sesos program as its binary.

use dashu_int::IBig;

use crate::lang::sesos::code::{Code, Directives, Form, Op};
use crate::lang::sesos::{assembly, binary};

/// A Sesos program as its binary has it, before the missing ends of its loops are supplied.
pub struct Decoded {
    pub directives: Directives,
    pub ops: Vec<Op>,
    pub constants: Vec<IBig>,
}

impl Decoded {
    /// `None` for brainfuck.
    pub fn of(code: &Code) -> Option<Self> {
        let mut constants = Vec::new();
        match code.source.form {
            Form::Assembly => {
                let (directives, written) = assembly::read(&code.source, &mut constants).ok()?;
                Some(Self { directives, ops: assembly::as_decoded(&written), constants })
            }
            Form::Binary => {
                let (directives, ops) = binary::decode(&code.source.bytes, &mut constants).ok()?;
                Some(Self { directives, ops, constants })
            }
            Form::Brainfuck => None,
        }
    }
}

/// `None` for brainfuck.
pub fn pack(code: &Code) -> Option<Vec<u8>> {
    let decoded = Decoded::of(code)?;
    Some(binary::encode(decoded.directives, &decoded.ops, &decoded.constants))
}
