//! Pixiedust programs that jump anywhere, and still end.
//!
//! Every backward jump depends on the input, or on a countdown in a register that nothing else writes.

use arbitrary::{Result, Unstructured};
use pxem::Program;

use super::Case;

const WRITABLE: [&str; 5] = ["++", "+.", "+*", "..", "**"];
const COUNTDOWN: &str = ".+";

pub fn case(choices: &mut Unstructured<'_>) -> Result<Case> {
    let mut shell = Case::new(String::new(), Program::pixiedust("").expect("it is empty"), choices)?;
    // Under the larger limit, a far write reserves all that lies below it.
    shell.options.max_memory *= *choices.choose(&[4, 4, 64])?;
    let text = if choices.ratio(1, 8)? {
        shell.options.max_memory = 16 << 20;
        unguarded_nest(choices)?
    } else {
        source(choices)?
    };
    Ok(Case { program: Program::pixiedust(text.clone()).expect("the syntax is valid"), text, ..shell })
}

pub fn literal(value: i32) -> String {
    format!(".*{}*", format!("{value:b}").replace('0', ".").replace('1', "+"))
}

fn label(index: usize) -> String {
    "*".repeat(index)
}

pub fn source(choices: &mut Unstructured<'_>) -> Result<String> {
    let labels = choices.int_in_range(1..=6)?;
    let start = *choices.choose(&[2000, 0, 4090, 70_000, 1 << 30, i32::MAX - 3000, i32::MAX - 9000])?;
    // Some programs are as compilers write them, but for one instruction in so many.
    let odds = *choices.choose(&[1, 1, 1, 8, 40])?;
    let start = if odds > 1 { start % (1 << 20) } else { start };
    let mut lines = vec![
        format!("*. {COUNTDOWN} {}", literal(choices.int_in_range(20..=600)?)),
        format!("*. ** {}", literal(start)),
    ];
    for index in 0..labels {
        lines.push(format!("+. {}", label(index)));
        for _ in 0..choices.int_in_range(1..=6)? {
            lines.push(if choices.ratio(1, odds)? {
                instruction(choices, index, labels)?
            } else {
                narrow_instruction(choices, index, labels)?
            });
        }
        if choices.ratio(1, 5)? {
            lines.push(switch(choices, index, labels)?);
        }
        if choices.ratio(1, 5)? {
            lines.push(dividing_loop(choices, index)?);
        }
        if index + 1 == labels || choices.ratio(1, 2)? {
            lines.push(jump_back(choices, index)?);
        }
    }
    lines.push(format!("+. {}", label(labels)));
    // Print every bit of every register, and of the cells around the pointer.
    lines.push(format!("*. {COUNTDOWN} **\n. + ** {}\n+** +", literal(2)));
    for _ in 0..3 {
        lines.push(format!("*** ++ ++ {}\n*++ ++ ++ *.\n*+. ** ** {}", literal(31), literal(1)));
    }
    lines.push("+. +".to_owned());
    for register in ["++", "+.", "+*", COUNTDOWN] {
        let (base, offset) = (literal(2048), literal(4096));
        let digit =
            format!("**+ .. {register} {base}\n*++ .. .. {offset}\n++ ..\n**. {register} {register} {base}");
        lines.extend(std::iter::repeat_n(digit, 3));
    }
    Ok(lines.join("\n"))
}

/// Loops with no side exit in them, which end in the middle of a round. An exit would make every store
/// before it visible, so only here can an optimiser take a live store for a dead one.
///
/// A far write reserves the low cells, which then need no checks. A signed division brings Cranelift's optimiser in.
fn unguarded_nest(choices: &mut Unstructured<'_>) -> Result<String> {
    let mut accesses = |instructions: &[&str], most| -> Result<String> {
        let mut text = String::new();
        for _ in 0..choices.int_in_range(1..=most)? {
            let address = literal(*choices.choose(&[0, 0, 0, 1, 2])?);
            text += &format!("*. ** {address}\n{}\n", choices.choose(instructions)?);
        }
        Ok(text)
    };
    let stores = ["*. *. ++", "*. *. +.", "*. *. .*+++*"];
    let before_exit = accesses(&stores, 2)?;
    let after_exit = accesses(&["*. *. ++", "*. *. +*", "*+. .+ .+ *."], 3)?;
    let after_loop = accesses(&stores, 2)?;
    let [outer, inner, sum, done] = [0, 1, 2, 3].map(label);
    let lines = [
        format!("*. ** {}\n*. *. .*+*", literal(100_000)),
        format!("+. {outer}\n*. ++ {}", literal(-6)),
        format!("+. {inner}\n{before_exit}. * ++ .**\n+** {done}"),
        format!("{after_exit}**. +* ++ {0}\n*. ** {0}\n*. *. +*", literal(3)),
        // No store can be forwarded to the loads of this loop.
        format!("*. ** .**\n+. {sum}\n*+. .+ .+ *.\n*++ ** ** .*+*\n. + ** {}\n+** {sum}", literal(2)),
        format!("*++ ++ ++ .*+*\n+*+ {inner}"),
        format!("+. {done}\n{after_loop}*++ +. +. .*+*\n. + +. {}\n+** {outer}", literal(40)),
        format!("**+ .+ .+ {0}\n*++ .+ .+ {0}\n++ .+", literal(20_011)),
    ];
    Ok(lines.join("\n"))
}

/// A search on a register that ends at later labels, as a compiler writes a computed jump. Some arms read the
/// test register, and some values are outside the search's range.
fn switch(choices: &mut Unstructured<'_>, latest: usize, labels: usize) -> Result<String> {
    let name = |case: i32| format!("+{}.{}", label(latest), label(case as usize));
    let (cases, stride) = (choices.int_in_range(6..=12)?, *choices.choose(&[1, 1, 2, 9])?);
    let source = *choices.choose(&[COUNTDOWN, "*+", "++"])?;
    let mut lines = vec![format!("**+ +* {source} {}\n+. {}", literal(cases * stride + 3), name(0))];
    let mut arms = Vec::new();
    for case in 1..=cases {
        let comparison = *choices.choose(&["+", "+", "*"])?;
        lines.push(format!(". {comparison} +* {}\n+** {}", literal(case * stride), name(case)));
        let addend = if choices.ratio(1, 30)? { "..".to_owned() } else { literal(case) };
        let next = label(choices.int_in_range(latest + 1..=labels)?);
        arms.push(format!("+. {}\n*++ +. +. {addend}\n. + +. ++\n+*+ {next}", name(case)));
    }
    let end = name(cases + 1);
    Ok(format!("{}\n+*+ {end}\n{}\n+. {end}\n*. .. +*", lines.join("\n"), arms.join("\n")))
}

/// Counts a register down, and with it a register or a cell that it refills. Some steps spoil the pattern.
fn dividing_loop(choices: &mut Unstructured<'_>, latest: usize) -> Result<String> {
    let [again, counted] = [".", ".."].map(|name| format!("{name}{}", label(latest)));
    let [one, rounds] = [1, 50].map(literal);
    let left = *choices.choose(&["+.", "+.", "*."])?;
    let step = literal(*choices.choose(&[1, 1, 1, -1, 2, 3])?);
    let refill =
        if choices.ratio(1, 4)? { COUNTDOWN.to_owned() } else { literal(choices.int_in_range(0..=7)?) };
    let gain = if choices.ratio(1, 4)? { *choices.choose(&["++", "+*", left])? } else { &one };
    let lines = [
        format!(
            "**+ ++ {COUNTDOWN} {rounds}\n*++ ++ ++ {rounds}\n*. {left} {}",
            literal(choices.int_in_range(0..=6)?)
        ),
        format!("+. {again}\n*+. {left} {left} {step}\n. * {left} .**\n+*. {counted}"),
        format!("*. {left} {refill}\n*++ +* +* {gain}"),
        format!("+. {counted}\n*+. ++ ++ {one}\n. * ++ .**\n+*. {again}"),
    ];
    Ok(lines.join("\n"))
}

fn jump_back(choices: &mut Unstructured<'_>, latest: usize) -> Result<String> {
    let target = label(latest - choices.int_in_range(0..=latest)?);
    Ok(match choices.int_in_range(0..=2)? {
        0 => format!(". . *+ {}\n+** {target}", literal(1)),
        1 => format!("*+. {COUNTDOWN} {COUNTDOWN} {}\n. + {COUNTDOWN} .*+*\n+*. {target}", literal(1)),
        _ => format!(
            "*+. {COUNTDOWN} {COUNTDOWN} {}\n. . {COUNTDOWN} .**\n*++ ++ ++ ..\n+** {target}",
            literal(1)
        ),
    })
}

fn operand(choices: &mut Unstructured<'_>) -> Result<String> {
    Ok(match choices.int_in_range(0..=3)? {
        0 => {
            literal(*choices.choose(&[1, 2, 3, 7, 65, 128, 0x2728, 0xd800, 0, -1, -2, i32::MAX, i32::MIN])?)
        }
        1 => (*choices.choose(&["*.", "*.", "*+", COUNTDOWN])?).to_owned(),
        _ => (*choices.choose(&WRITABLE)?).to_owned(),
    })
}

/// Keeps every value small and not negative, at least until late in the run.
fn narrow_instruction(choices: &mut Unstructured<'_>, latest: usize, labels: usize) -> Result<String> {
    let target = *choices.choose(&["++", "+.", "+*", "*."])?;
    let [x, y] = [(); 2].map(|()| choices.choose(&["++", "+.", "+*", "*.", COUNTDOWN]));
    let (x, y, modulus) = (x?, y?, 1 << choices.choose(&[4, 12, 24, 28, 29])?);
    let word = literal(modulus);
    Ok(match choices.int_in_range(0..=9)? {
        0..=2 => format!("*++ {target} {x} {y}\n**+ {target} {target} {word}"),
        3 => format!("*++ .. {x} {word}\n*+. .. .. {y}\n**+ {target} .. {word}"),
        4 => format!("*++ {target} {target} {}\n**+ {target} {target} {word}", literal(modulus - 3)),
        // A stack that wraps.
        5 | 6 => {
            let step = |by| format!("*++ ** ** {}\n**+ ** ** {}\n", literal(by), literal(4096));
            let [there, back] = [(); 2].map(|()| choices.choose(&[1, 2, 4095, 4094]).copied().map(step));
            format!("{}*. *. {x}\n{}*++ {target} *. .*+*", there?, back?)
        }
        7 => {
            let late = format!(". + {COUNTDOWN} {}", literal(choices.int_in_range(2..=15)?));
            format!(
                "{late}\n*** .. .. {}\n*++ {target} {x} ..",
                literal(*choices.choose(&[-9, i32::MAX, 1 << 28])?)
            )
        }
        8 => format!("**+ .. {x} {}\n++ ..", literal(64)),
        _ => format!(". + {x} {y}\n+** {}", label(choices.int_in_range(latest + 1..=labels)?)),
    })
}

fn instruction(choices: &mut Unstructured<'_>, latest: usize, labels: usize) -> Result<String> {
    let target = if choices.ratio(1, 30)? {
        *choices.choose(&["**", "*+"])?
    } else {
        *choices.choose(&["++", "+.", "+*", "..", "*.", "*."])?
    };
    let (x, y) = (operand(choices)?, operand(choices)?);
    Ok(match choices.int_in_range(0..=11)? {
        0..=2 => format!("*{} {target} {x} {y}", choices.choose(&["++", "+.", "**"])?),
        3 => {
            let divisor = if choices.ratio(1, 6)? {
                y
            } else {
                literal(*choices.choose(&[2, 3, 10, -1, -7, i32::MIN])?)
            };
            format!("*{} {target} {x} {divisor}", choices.choose(&["*.", "*+"])?)
        }
        4 if choices.ratio(1, 3)? => {
            format!("*++ ** {x} {}\n**+ ** ** {}\n*++ *. *. {y}", literal(70_000), literal(1 << 16))
        }
        4 => format!("*. {target} {x}"),
        5 => format!("++ {x}"),
        6 => format!(
            "*++ ** ** {}\n*++ *. *. {x}",
            literal(*choices.choose(&[1, 1, 2, 63, 300, 5000, -1, -70])?)
        ),
        7 => format!("*+. ** ** .*+*\n*. +* *.\n*++ ** ** .*+*\n*. *. {x}"),
        8 => format!("*{} ** ** .*+*", choices.choose(&["++", "+."])?),
        9 => format!(". {} {x} {y}", choices.choose(&["*", "+", "."])?),
        kind => {
            let test = if kind == 10 {
                format!(". {} {x} {y}\n", choices.choose(&["*", "+", "."])?)
            } else {
                String::new()
            };
            format!(
                "{test}+*{} {}",
                choices.choose(&["*", ".", "*", ".", "+"])?,
                label(choices.int_in_range(latest + 1..=labels)?)
            )
        }
    })
}
