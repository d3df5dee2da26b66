//! Where control can go, as far as that is known before the run.
//!
//! Cubically does not match its loops beforehand: `(` and `)` drive a stack. But in nearly every program, each
//! command is always reached with the same loops open. We follow all paths to see if that is so, and then the
//! loops are plain branches.

use super::parse::{Argument, Command, Program};

/// What is known before a command.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Situation {
    /// The index of the innermost `(` that is open. In a function, only its own count.
    pub opener: Option<u32>,
    pub is_in_function: bool,
}

pub struct Control {
    /// For a test, the command that its skip goes to, and for `⇒` the one after its line feed. The number of
    /// commands stands for the end. It is `None` for a test before a `{` that has no `}`.
    pub skips: Vec<Option<u32>>,
    /// The first command of each function whose number is certain. Function 0 comes first.
    pub known_functions: Vec<usize>,
    /// `None` if the open loops depend on the path. An element is `None` for a command that is never reached.
    pub situations: Option<Vec<Option<Situation>>>,
}

/// The function that an `f` calls, if its arguments name one.
pub fn callee(arguments: &[Argument]) -> Option<i32> {
    let add_digit = |number: i32, argument: &Argument| match *argument {
        Argument::Digit(digit) => number.checked_mul(10)?.checked_add(digit.into()),
        _ => None,
    };
    if arguments.is_empty() { None } else { arguments.iter().try_fold(0, add_digit) }
}

impl Control {
    pub fn new(program: &Program) -> Self {
        let mut control =
            Self { skips: skips(&program.commands), known_functions: vec![1], situations: None };
        // Until the first test, loop or call, definitions run in the order in which they stand.
        let mut index = 0;
        while let Some(command) = program.commands.get(index)
            && !"?!)f".contains(command.name)
        {
            if command.name == '⇒' {
                control.known_functions.push(index + 1);
            }
            index = control.skips[index].map_or(index + 1, |after| after as usize);
        }
        control.situations = control.follow_paths(program);
        control
    }

    fn follow_paths(&self, program: &Program) -> Option<Vec<Option<Situation>>> {
        const START_OF_FUNCTION: Situation = Situation { opener: None, is_in_function: true };
        let mut known = vec![None; program.commands.len()];
        let mut pending = vec![(0, Situation { opener: None, is_in_function: false })];
        while let Some((index, now)) = pending.pop() {
            let Some(command) = program.commands.get(index) else { continue };
            match known[index].replace(now) {
                Some(before) if before == now => continue,
                Some(_) => return None,
                None => {}
            }
            let arguments = program.arguments(command);
            let is_plain = arguments.iter().all(|argument| matches!(argument, Argument::Digit(_)));
            if let Some(after) = self.skips[index] {
                pending.push((after as usize, now));
            }
            let next = match (command.name, now.opener) {
                ('(' | ')', _) if !is_plain => return None,
                ('(', _) => Situation { opener: Some(index as u32), ..now },
                (')', Some(opener)) => known[opener as usize].expect("an open loop has been reached"),
                // A function may close its caller's loop, or leave its own open.
                (')', None) | ('\n', Some(_)) if now.is_in_function => return None,
                (')', None) => continue,
                ('\n', None) if now.is_in_function => continue,
                ('⇒', _) => START_OF_FUNCTION,
                ('f', _) if callee(arguments) == Some(0) => {
                    pending.push((self.known_functions[0], START_OF_FUNCTION));
                    now
                }
                _ => now,
            };
            pending.push((index + 1, next));
        }
        Some(known)
    }
}

/// Going backwards, the next line feed and the `}`s that wait for a `{` are always at hand.
fn skips(commands: &[Command]) -> Vec<Option<u32>> {
    let end = commands.len() as u32;
    let mut skips = vec![None; commands.len()];
    let mut after_line = end;
    let mut after_braces = Vec::new();
    // Where a skip of the next command leads.
    let mut after_next = Some(end);
    for (command, index) in commands.iter().zip(0..end).rev() {
        match command.name {
            '?' | '!' => skips[index as usize] = after_next,
            '⇒' => skips[index as usize] = Some(after_line),
            '\n' => after_line = index + 1,
            '}' => after_braces.push(index + 1),
            _ => {}
        }
        after_next = if command.name == '{' { after_braces.pop() } else { Some(index + 1) };
    }
    skips
}
