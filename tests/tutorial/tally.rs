//! Tally: 26 counters, and loops that run while one is not zero.

use crate::lang::{Format, Likeness, lowered};
use crate::runtime::Error;
use crate::vm::{Builder, Code, Comparison, Dialect, Function, Operand, Operation, Source, Target, Word};

#[derive(Debug)]
struct Tally;

impl Dialect for Tally {
    fn name(&self) -> &'static str {
        "Tally"
    }
}

fn lower(source: Source) -> Result<Code, Error> {
    let mut code = Builder::new(Word::Int32);
    let mut counters = [None; 26];
    let square_root = code.function(Function::reading("square_root", |_, x, _| x.max(0).isqrt()));
    // For each open loop: its counter, the labels before its body and after its end, and its `[`.
    let mut loops = Vec::new();
    let mut current = None;

    for (at, &command) in source.text.iter().enumerate().skip(source.code_start()) {
        let span = at..at + 1;
        code.command(span.clone());
        if command.is_ascii_lowercase() {
            let slot = &mut counters[usize::from(command - b'a')];
            current = Some(*slot.get_or_insert_with(|| code.register(char::from(command))));
            continue;
        }
        if command.is_ascii_whitespace() {
            continue;
        }
        let counter = current.ok_or_else(|| source.error(span.clone(), "no counter is chosen yet"))?;
        match command {
            b'+' => code.compute(counter, Operation::Add, counter, 1),
            b'-' => code.compute(counter, Operation::Subtract, counter, 1),
            b'*' => code.compute(counter, Operation::Multiply, counter, counter),
            b'/' => code.invoke(counter, square_root, counter, 0),
            b'?' => code.copy(counter, Operand::Input),
            b'!' => {
                code.copy(Target::Decimal, counter);
                code.print(b"\n");
            }
            b'[' => {
                let [body, after] = code.labels();
                code.jump_if(counter, Comparison::Equal, 0, after);
                code.bind(body);
                loops.push((counter, body, after, span));
            }
            b']' => {
                let no_opener = || source.error(span, "this `]` has no `[`");
                let (tested, body, after, _) = loops.pop().ok_or_else(no_opener)?;
                code.jump_if(tested, Comparison::NotEqual, 0, body);
                code.bind(after);
            }
            _ => return Err(source.error(span, "this is no command")),
        }
    }
    match loops.pop() {
        Some((.., span)) => Err(source.error(span, "this `[` has no `]`")),
        None => code.finish(source, Tally),
    }
}

pub const FORMAT: Format = Format {
    name: "Tally",
    extensions: &[".tally"],
    yields_to_pxem: true,
    parse: |text| lowered::load(text, lower),
    likeness: |_| Likeness::None,
    flags: &[],
    passes: lowered::PASSES,
    generate: |_| Err(Error::load("Tally prints only numbers")),
};
