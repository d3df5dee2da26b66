//! `pxem generate`: programs that print given bytes, by stepping one cell from each to the next.

use super::pack::pack;
use crate::lang::Text;
use crate::lang::sesos::assembly;
use crate::runtime::Error;

/// What takes the cell from each byte to the next, starting at zero.
fn steps(wanted: &[u8]) -> impl Iterator<Item = i8> {
    [0].iter().chain(wanted).zip(wanted).map(|(before, byte)| byte.wrapping_sub(*before) as i8)
}

pub fn generate_assembly(wanted: &[u8]) -> String {
    let line = |step: i8| match step {
        0 => "put\n".to_owned(),
        1.. => format!("add {step}, put\n"),
        _ => format!("sub {}, put\n", step.unsigned_abs()),
    };
    ["set mask\n".to_owned()].into_iter().chain(steps(wanted).map(line)).collect()
}

pub fn generate_binary(wanted: &[u8]) -> Result<Vec<u8>, Error> {
    let code = assembly::parse(Text::new(generate_assembly(wanted).into_bytes()))?;
    Ok(pack(&code).expect("it is Sesos"))
}

/// It works with cells of any width, since it never relies on wrapping.
pub fn generate_brainfuck(wanted: &[u8]) -> Vec<u8> {
    let line = |(&before, &byte): (&u8, &u8)| {
        let size = usize::from(byte.abs_diff(before));
        let symbol = if byte < before { "-" } else { "+" };
        // A loop on the next cell multiplies: 14 is `>+++[<++++>-]<++`.
        let iterations = size.isqrt().max(1);
        let counter = "+".repeat(iterations);
        let body = symbol.repeat(size / iterations);
        let rest = symbol.repeat(size % iterations);
        let product = format!(">{counter}[<{body}>-]<{rest}");
        (if product.len() < size { product } else { symbol.repeat(size) }) + ".\n"
    };
    [0].iter().chain(wanted).zip(wanted).map(line).collect::<String>().into_bytes()
}
