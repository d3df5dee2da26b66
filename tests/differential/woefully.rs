//! Woefully programs: one path that starts over until it reads a 0, and then moves the cursor to a lone space.

use arbitrary::{Result, Unstructured};
use pxem::Program;

use super::Case;

/// A stroke is its change of column, and its length less 3.
type Stroke = (isize, usize);

const SHIFT: Stroke = (0, 0);
const SUBTRACT: Stroke = (0, 1);
const MULTIPLY: Stroke = (0, 2);
const COPY: Stroke = (0, 3);
const MOVE: Stroke = (1, 0);
const TEST: Stroke = (1, 1);
const READ: Stroke = (1, 2);
const WRITE: Stroke = (1, 3);
const MODE: Stroke = (1, 4);

const fn push(value: usize) -> Stroke {
    (-1, value)
}

/// Each keeps the values that it finds on A, or leaves one more.
const PHRASES: &[&[Stroke]] = &[
    &[push(3), SHIFT, SUBTRACT],
    &[push(3), SHIFT, MULTIPLY],
    &[SHIFT, push(0), SUBTRACT],
    &[COPY, SUBTRACT, push(7), SHIFT, SUBTRACT],
    &[READ, SHIFT, SUBTRACT],
    &[READ, SHIFT, MULTIPLY],
    &[push(2), SHIFT, SUBTRACT, TEST],
    &[COPY, push(0), SUBTRACT, WRITE],
    &[push(5)],
    &[push(1), push(2), SHIFT, SHIFT, SHIFT, push(4), SUBTRACT, MULTIPLY, SUBTRACT],
    &[COPY],
    &[push(9), SHIFT, push(9), MULTIPLY, MODE, WRITE, MODE],
    &[push(1), MOVE, push(1), SHIFT, push(0), SUBTRACT, MOVE],
    // It takes one away, which ends the program if that empties A.
    &[push(1), SHIFT, SHIFT, push(6), MULTIPLY, SUBTRACT],
];
/// It moves the cursor by `2 - 2 * test`.
const UNTIL_ZERO: &[Stroke] = &[READ, TEST, push(2), SHIFT, MULTIPLY, SHIFT, push(2), SUBTRACT, MOVE];

pub fn case(choices: &mut Unstructured<'_>) -> Result<Case> {
    let mut strokes = Vec::new();
    for _ in 0..choices.int_in_range(1..=6)? {
        strokes.extend(*choices.choose(PHRASES)?);
    }
    let text = draw(strokes.iter().chain(UNTIL_ZERO));
    let mut case = Case::new(text.clone(), Program::woefully(text).expect("any text loads"), choices)?;
    case.read_numbers(choices)?;
    // Whichever line the last `read` comes to, a 0 is there.
    case.input.extend(b"0\n".repeat(8));
    Ok(case)
}

fn draw<'a>(strokes: impl Iterator<Item = &'a Stroke>) -> String {
    let mut steps: Vec<isize> = Vec::new();
    for &(direction, k) in strokes {
        // Strokes of two cells do nothing. They make room on the left, and part two that run alike.
        while direction < 0 && steps.iter().sum::<isize>() < k as isize + 2 {
            steps.push(if steps.last() == Some(&1) { 0 } else { 1 });
        }
        if steps.last() == Some(&direction) {
            steps.push(if direction == 0 { 1 } else { 0 });
        }
        steps.extend(std::iter::repeat_n(direction, k + 2));
    }
    let mut column = 1;
    let row = |step: &isize| {
        column += step;
        format!("{} |\n", "|".repeat(column as usize))
    };
    "| ||| |\n".to_owned() + &steps.iter().map(row).collect::<String>()
}
