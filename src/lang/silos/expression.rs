//! Expressions, which are worked out in doubles.

use rand::RngExt;
use smallvec::SmallVec;

use crate::vm::Host;

/// A variable is a character, and is the cell at that character's code.
pub type Variable = u16;

const OPERATORS: [char; 6] = ['+', '-', '*', '/', '%', '^'];

#[derive(Clone, Copy, PartialEq)]
pub enum Item {
    Number(f64),
    Variable(Variable),
    /// A random number from 0 to below 1, times this sign.
    Random(f64),
    Operator(char),
}

/// In postfix order: `a+b*2` is `a b 2 * +`.
#[derive(Clone)]
pub struct Expression(pub Vec<Item>);

fn precedence(operator: char) -> u8 {
    match operator {
        '^' => 3,
        '*' | '/' | '%' => 2,
        '+' | '-' => 1,
        _ => 0,
    }
}

/// Rust's own syntax for a double, but for its words such as `inf`. No sign gets here.
fn number(text: &str) -> Option<f64> {
    let starts_like_number = text.starts_with(|first: char| first.is_ascii_digit() || first == '.');
    if starts_like_number { text.parse().ok() } else { None }
}

/// Cuts off the characters before the next operator or parenthesis.
fn split_run(text: &str) -> (&str, &str) {
    let ends_run = |character| OPERATORS.contains(&character) || "()".contains(character);
    text.split_at(text.find(ends_run).unwrap_or(text.len()))
}

/// A term that is no group, and the text after it. `is_first` says that an expression or a group starts here.
fn term(text: &str, is_first: bool) -> Option<(Item, &str)> {
    if let Some(unsigned) = text.strip_prefix(['+', '-']) {
        let (run, rest) = split_run(unsigned);
        // A number may have a sign only if it is all that its expression or group holds.
        let is_alone = is_first && (rest.is_empty() || rest.starts_with(')'));
        let size = number(run).filter(|_| is_alone)?;
        return Some((Item::Number(if text.starts_with('-') { -size } else { size }), rest));
    }
    let (run, rest) = split_run(text);
    // Elsewhere, a backslash serves as the minus sign.
    let sign = if run.starts_with('\\') { -1.0 } else { 1.0 };
    let unsigned = run.strip_prefix('\\').unwrap_or(run);
    let item = match number(unsigned) {
        Some(size) => Item::Number(sign * size),
        None if unsigned == "rand" => Item::Random(sign),
        None => Item::Variable(run.encode_utf16().next()?),
    };
    Some((item, rest))
}

impl Expression {
    /// The shunting-yard algorithm: an operator waits until one that binds no tighter comes, or its group ends.
    /// It needs no recursion, so parentheses may nest to any depth.
    ///
    /// In `a*b+c`, the `*` waits while `b` is read. The `+` then lets it out, which gives `a b * c +`.
    pub fn parse(mut text: &str) -> Option<Self> {
        let mut items = Vec::new();
        let mut waiting = Vec::new();
        loop {
            while let Some(rest) = text.strip_prefix('(') {
                waiting.push('(');
                text = rest;
            }
            let is_first = waiting.last().is_none_or(|&last| last == '(');
            let (item, rest) = term(text, is_first)?;
            items.push(item);
            let mut rest = rest.chars();
            let operator = loop {
                let next = rest.next();
                // A `)` or the end lets out every operator, but no `(`.
                let binding = next.map_or(0, precedence).max(1);
                while let Some(operator) = waiting.pop_if(|last| precedence(*last) >= binding) {
                    items.push(Item::Operator(operator));
                }
                match next {
                    None => return waiting.is_empty().then_some(Self(items)),
                    Some(')') => _ = waiting.pop()?,
                    Some(operator) if OPERATORS.contains(&operator) => break operator,
                    Some(_) => return None,
                }
            };
            waiting.push(operator);
            text = rest.as_str();
        }
    }

    pub fn variables(&self) -> impl Iterator<Item = Variable> {
        self.0.iter().filter_map(|&item| match item {
            Item::Variable(variable) => Some(variable),
            _ => None,
        })
    }

    /// The result is truncated and clamped, and NaN gives 0.
    pub fn evaluate(&self, host: &mut Host<'_>) -> i32 {
        let mut stack = SmallVec::<[f64; 8]>::new();
        for &item in &self.0 {
            let value = match item {
                Item::Number(number) => number,
                Item::Variable(variable) => host.cells()[usize::from(variable)].into(),
                Item::Random(sign) => sign * host.random().random::<f64>(),
                Item::Operator(operator) => {
                    let y = stack.pop().unwrap_or_default();
                    let x = stack.pop().unwrap_or_default();
                    apply(operator, x, y)
                }
            };
            stack.push(value);
        }
        stack[0] as i32
    }
}

fn apply(operator: char, x: f64, y: f64) -> f64 {
    match operator {
        '+' => x + y,
        '-' => x - y,
        '*' => x * y,
        '/' => x / y,
        '%' => libm::fmod(x, y),
        // Here Java differs from C.
        _ if x.abs() == 1.0 && !y.is_finite() => f64::NAN,
        _ => libm::pow(x, y),
    }
}
