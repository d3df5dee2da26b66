//! Every engine agrees with the interpreter on generated programs, under any subset of the passes.
//!
//! `PXEM_CASES` sets how many programs are tried.

mod differential;

use differential::{GENERATORS, Generator, Tally, generate};
use pxem::ErrorKind;
use serde_json::json;

fn cases_or(default: u64) -> u64 {
    std::env::var("PXEM_CASES").map_or(default, |cases| cases.parse().expect("a number of cases"))
}

fn compare(generator: Generator, expected_exits: &[&str], expected_passes: &[&str]) {
    let cases = cases_or(2500);
    let mut tally = Tally::default();
    for seed in 0..cases {
        generate(generator, seed).check(&mut tally);
    }
    println!("{tally}");
    assert!(
        tally.templates > cases / 3 && tally.native > cases / 3 && tally.side_exits > cases / 5,
        "too few runs told us anything: {tally}"
    );
    assert!(tally.preempted > 0 || !cfg!(target_os = "linux"), "no run was preempted: {tally}");
    for reason in expected_exits {
        assert!(tally.reasons.contains_key(reason), "no run exited for {reason}: {tally}");
    }
    for pass in expected_passes {
        assert!(tally.fired[pass] > 0, "{pass} changed no program: {tally}");
    }
}

#[test]
fn on_pxem() {
    let exits = [
        "underflow",
        "operand-order",
        "big-value",
        "hoisted-guard",
        "stack-room",
        "call-depth",
        "heap",
        "region-boundary",
        "large-result",
        "cold-code",
    ];
    compare(differential::pxem::case, &exits, &["accelerate"]);
}

#[test]
fn on_pixiedust() {
    compare(
        differential::pixiedust::case,
        &[
            "input-empty",
            "output-full",
            "beyond-array",
            "new-memory",
            "region-boundary",
            "negative-value",
            "wide-value",
        ],
        &["accelerate", "promote"],
    );
}

#[test]
fn on_sesos_and_brainfuck() {
    compare(
        differential::sesos::case,
        &[
            "tape-end",
            "region-boundary",
            "cold-code",
            "big-value",
            "output-full",
            "input-empty",
            "wrong-turn",
        ],
        &["balance", "ladder", "accelerate", "promote"],
    );
}

#[test]
fn on_silos() {
    let exits = ["beyond-array", "overflow", "stack-empty", "stack-full", "cold-code", "negative-value"];
    compare(differential::silos::case, &exits, &[]);
}

#[test]
fn on_fourier() {
    let exits = ["big-value", "large-value", "long-division", "function-outcome", "negative-value"];
    compare(differential::fourier::case, &exits, &[]);
}

#[test]
fn on_cubically() {
    compare(differential::cubically::case, &["input-empty", "cold-code", "stack-full"], &[]);
}

#[test]
fn on_woefully() {
    compare(differential::woefully::case, &["big-value", "large-value", "stack-full", "cold-code"], &[]);
}

/// Without a threshold, code arrives from the compiler's thread at any moment. A runner keeps its heat from run
/// to run, so a program that loops for long enough gets there in the end.
#[test]
fn in_the_background() {
    const LEAST_STEPS: u64 = 3000;
    const MOST_RUNS: usize = 20_000;
    const PROGRAMS: usize = 8;
    for (extension, generator) in GENERATORS {
        let long_ones =
            (0..).map(|seed| generate(generator, seed)).filter_map(|case| match case.interpret() {
                Some((expected, Some(stats))) if stats.interpreted_steps >= LEAST_STEPS => {
                    Some((case, expected))
                }
                _ => None,
            });
        let mut compiled = 0;
        for (mut case, expected) in long_ones.take(PROGRAMS) {
            case.options.hot_threshold = None;
            case.options.region_limit = None;
            let runner = case.program.prepare(&case.options);
            let is_native =
                |_: &usize| case.compare(&runner, &expected).is_some_and(|stats| stats.native_entries > 0);
            compiled += usize::from((0..MOST_RUNS).filter(is_native).nth(10).is_some());
        }
        assert!(
            compiled >= PROGRAMS - 1,
            "only {compiled} of {PROGRAMS} .{extension} programs were compiled"
        );
    }
}

/// The tests in a browser read these, and so compare the back end for WebAssembly with the interpreter here.
#[test]
#[ignore = "it writes files, for tests/browser"]
fn write_cases() {
    let folder = std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).join("generated-cases");
    std::fs::create_dir_all(&folder).unwrap();
    let text = |bytes: &[u8]| bytes.iter().copied().map(char::from).collect::<String>();
    for (kind, generator) in GENERATORS {
        let mut lines = String::new();
        for seed in 0..cases_or(200) {
            let mut case = generate(generator, seed);
            case.options.max_output = None;
            let Some((expected, _)) = case.interpret() else { continue };
            let status = match expected.error {
                None => 0,
                Some((ErrorKind::Runtime, _)) => 1,
                // What fits in memory depends on the size of a pointer.
                Some((ErrorKind::Memory, _)) => continue,
                Some(_) => 3,
            };
            let extension = case.extension(kind);
            let mut line = json!({
                "id": seed,
                "flags": case.flags(extension),
                "stdin": text(&case.input),
                "stdout": text(&expected.output),
                "stderr": text(&expected.errors),
                "status": status,
            });
            if let Some((name, contents)) = &case.file {
                line["name"] = text(name.as_bytes()).into();
                line["contents"] = text(contents.as_bytes()).into();
            } else {
                line["file"] = format!("program.{extension}").into();
                line["source"] = text(case.text.as_bytes()).into();
            }
            lines += &format!("{line}\n");
        }
        assert!(!lines.is_empty());
        std::fs::write(folder.join(format!("{kind}.jsonl")), lines).unwrap();
    }
}
