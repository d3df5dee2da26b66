//! Expressions, which are worked out in doubles.

use rand::RngExt;
use smallvec::SmallVec;

use super::parse::Variable;
use crate::vm::Host;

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
    text.starts_with(|first: char| first.is_ascii_digit() || first == '.').then(|| text.parse().ok())?
}

/// Cuts off the characters before the next operator or parenthesis.
fn split_run(text: &str) -> (&str, &str) {
    text.split_at(
        text.find(|character| OPERATORS.contains(&character) || "()".contains(character))
            .unwrap_or(text.len()),
    )
}

/// A term that is no group, and the text after it. `is_first` says that an expression or a group starts here.
fn term(text: &str, is_first: bool) -> Option<(Item, &str)> {
    if let Some(unsigned) = text.strip_prefix(['+', '-']) {
        let (run, rest) = split_run(unsigned);
        let size = number(run).filter(|_| is_first && (rest.is_empty() || rest.starts_with(')')))?;
        return Some((Item::Number(if text.starts_with('-') { -size } else { size }), rest));
    }
    let (run, rest) = split_run(text);
    let (sign, unsigned) = run.strip_prefix('\\').map_or((1.0, run), |unsigned| (-1.0, unsigned));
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
    pub fn parse(mut text: &str) -> Option<Self> {
        let mut items = Vec::new();
        let mut waiting = Vec::new();
        loop {
            while let Some(rest) = text.strip_prefix('(') {
                waiting.push('(');
                text = rest;
            }
            let (item, rest) = term(text, waiting.last().is_none_or(|&last| last == '('))?;
            items.push(item);
            let mut rest = rest.chars();
            let operator = loop {
                let next = rest.next();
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
        self.0
            .iter()
            .filter_map(|item| if let Item::Variable(variable) = *item { Some(variable) } else { None })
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
