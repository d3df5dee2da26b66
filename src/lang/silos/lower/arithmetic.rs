//! Arithmetic statements, and expressions.
//!
//! An expression is defined in doubles. But doubles are exact for as long as each step gives an integer of 32
//! bits, so it is first tried in the machine's own arithmetic. Any other step starts it over in doubles.

use super::Lowering;
use crate::lang::silos::expression::{Expression, Item};
use crate::lang::silos::functions;
use crate::lang::silos::parse::{Value, Variable};
use crate::vm::Comparison::{Equal, GreaterOrEqual, LessOrEqual, NotEqual};
use crate::vm::{Function, Label, Operand, Operation};

/// The most values that may wait for an operator. Each takes a register.
const MAX_WAITING: usize = 12;

/// Whether it has only whole numbers, no power but a square, and no deep nesting.
fn suits_integers(items: &[Item]) -> bool {
    let mut waiting = 0;
    for (index, &item) in items.iter().enumerate() {
        // An operator takes two values and leaves one.
        waiting = if let Item::Operator(_) = item { waiting - 1 } else { waiting + 1 };
        let is_suitable = match item {
            Item::Number(number) => f64::from(number as i32) == number,
            Item::Operator('^') => items[index - 1] == Item::Number(2.0),
            Item::Variable(_) | Item::Operator(_) => true,
            Item::Random(_) => false,
        };
        if !is_suitable || waiting > MAX_WAITING {
            return false;
        }
    }
    true
}

impl Lowering<'_> {
    pub(super) fn update(&mut self, variable: Variable, operator: char, value: Value, end: Label) {
        let x = self.in_register(Value::Variable(variable), 0);
        let y = self.operand(value, 1);
        // A division by zero leaves the variable as it is.
        if "/%".contains(operator) {
            match y {
                Operand::Register(divisor) => self.code.jump_if(divisor, Equal, 0, end),
                Operand::Constant(0) => return,
                _ => {}
            }
        }
        let mut apply = |operation, y: Operand| self.code.compute(x, operation, x, y);
        match operator {
            '+' => apply(Operation::Add, y),
            '-' => apply(Operation::Subtract, y),
            '*' => apply(Operation::Multiply, y),
            '/' => apply(Operation::Divide, y),
            '%' => apply(Operation::Remainder, y),
            '&' => apply(Operation::And, y),
            ':' => apply(Operation::Or, y),
            '!' => apply(Operation::Xor, y),
            '<' => apply(Operation::ShiftLeft, y),
            '>' => apply(Operation::ShiftRight, y),
            '~' => apply(Operation::Xor, (-1).into()),
            '?' => {
                apply(Operation::Xor, y);
                apply(Operation::Xor, (-1).into());
            }
            '|' => self.code.unless(x, GreaterOrEqual, 0, |code| code.compute(x, Operation::Subtract, 0, x)),
            _ => {
                let power = self.function(Function::reading("power", functions::power));
                self.code.invoke(x, power, x, y);
            }
        }
        if self.register(variable).is_none() {
            let cell = self.target(variable, 1);
            self.code.copy(cell, x);
        }
    }

    pub(super) fn evaluate(&mut self, variable: Variable, expression: &Expression, end: Label) {
        if let [Item::Number(number)] = expression.0[..] {
            return self.assign(variable, Value::Integer(number as i32));
        }
        if suits_integers(&expression.0) {
            let inexact = self.code.label();
            let result = self.in_integers(&expression.0, inexact);
            let target = self.target(variable, 1);
            self.code.copy(target, result);
            self.code.jump(end);
            self.code.bind(inexact);
        }
        // The function that works in doubles finds every variable in its cell.
        let mut variables: Vec<Variable> = expression.variables().collect();
        variables.sort_unstable();
        variables.dedup();
        for variable in variables {
            if let Some(register) = self.register(variable) {
                let store = self.function(Function::writing("store", functions::store));
                self.code.perform(store, i32::from(variable), register);
            }
        }
        let expression = expression.clone();
        let in_doubles =
            Function::general("evaluate", move |host, _, _| Ok(expression.evaluate(host).into()));
        let in_doubles = self.code.function(in_doubles);
        let result = self.temporary(0);
        self.code.invoke(result, in_doubles, 0, 0);
        let target = self.target(variable, 1);
        self.code.copy(target, result);
    }

    /// The value that is the nth to wait uses the nth temporary.
    fn in_integers(&mut self, items: &[Item], inexact: Label) -> Operand {
        let mut waiting: Vec<Operand> = Vec::new();
        for (index, &item) in items.iter().enumerate() {
            let value = match item {
                Item::Number(number) => Operand::Constant(number as i32),
                Item::Variable(variable) => self.operand(Value::Variable(variable), waiting.len()),
                Item::Operator(operator) => {
                    let y = waiting.pop().expect("an operator has two operands");
                    let x = waiting.pop().expect("an operator has two operands");
                    let is_last = index + 1 == items.len();
                    self.operate(operator, [x, y], waiting.len(), is_last, inexact);
                    self.temporary(waiting.len()).into()
                }
                Item::Random(_) => unreachable!("it does not suit integers"),
            };
            waiting.push(value);
        }
        waiting[0]
    }

    fn operate(
        &mut self,
        operator: char,
        [x, y]: [Operand; 2],
        temporary: usize,
        is_last: bool,
        inexact: Label,
    ) {
        let result = self.temporary(temporary);
        match (operator, y) {
            ('+', _) => return self.code.attempt(result, Operation::Add, x, y, inexact),
            ('-', _) => return self.code.attempt(result, Operation::Subtract, x, y, inexact),
            ('*', _) => return self.code.attempt(result, Operation::Multiply, x, y, inexact),
            ('^', _) => return self.code.attempt(result, Operation::Multiply, x, x, inexact),
            (_, Operand::Register(divisor)) => self.code.jump_if(divisor, LessOrEqual, 0, inexact),
            (_, Operand::Constant(..=0)) => self.code.jump(inexact),
            _ => {}
        }
        // The last quotient is truncated anyway. Any other must be whole.
        if operator == '/' && !is_last {
            // The two temporaries before this one may hold the operands.
            let remainder = self.temporary(temporary + 2);
            self.code.compute(remainder, Operation::Remainder, x, y);
            self.code.jump_if(remainder, NotEqual, 0, inexact);
        }
        let operation = if operator == '/' { Operation::Divide } else { Operation::Remainder };
        self.code.compute(result, operation, x, y);
    }
}
