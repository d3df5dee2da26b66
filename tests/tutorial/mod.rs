//! The language that docs/adding-a-language.md builds. It is compiled as part of the crate, as a reader's would be.

mod tally;

use std::time::Duration;

use super::Text;
use crate::{Engine, Error, Options, Program, Stats};

const PAGE: &str = include_str!("../../docs/adding-a-language.md");

/// The bodies of the page's blocks of one kind.
fn blocks(kind: &str) -> Vec<&'static str> {
    let fenced = PAGE.split("\n```").skip(1).step_by(2);
    fenced.filter_map(|block| block.strip_prefix(kind)?.strip_prefix('\n')).collect()
}

fn run(text: &str, input: &str, engine: Engine) -> Result<(String, Stats), Error> {
    let program =
        Program { code: (tally::FORMAT.parse)(Text::new(text.into()))?, parse_time: Duration::ZERO };
    let options = Options { engine, hot_threshold: Some(50), ..Options::default() };
    let mut output = Vec::new();
    let stats = program.prepare(&options).run(input.as_bytes(), &mut output)?;
    Ok((String::from_utf8(output).unwrap(), stats))
}

#[test]
fn the_page_has_the_very_text_that_is_compiled() {
    let without_blank_lines =
        |text: &str| text.lines().filter(|line| !line.is_empty()).collect::<Vec<_>>().join("\n");
    assert_eq!(
        without_blank_lines(&blocks("rust tally").join("\n")),
        without_blank_lines(include_str!("tally.rs"))
    );
}

#[test]
fn the_example_runs_on_every_engine_and_its_loop_goes_native() {
    let example = blocks("text roots.tally")[0];
    let expected = format!("{}\n", (1..=100 * 100).map(i32::isqrt).sum::<i32>());
    let (output, interpreted) = run(example, "d", Engine::Interp).unwrap();
    assert_eq!(output, expected);
    assert!(PAGE.contains(&expected));
    for engine in [Engine::Baseline, Engine::Template, Engine::Jit] {
        assert_eq!(run(example, "d", engine).unwrap().0, expected);
    }
    let (_, stats) = run(example, "d", Engine::Jit).unwrap();
    assert!(stats.regions > 0 && stats.native_entries > 0, "{stats:?}");
    assert!(stats.interpreted_steps < interpreted.interpreted_steps / 1000, "{stats:?}");
}

#[test]
fn an_error_has_its_place() {
    let error = run("a+\n [-", "", Engine::Jit).unwrap_err();
    assert_eq!(error.to_string(), "this `[` has no `]`, at line 2, column 2");
}
