//! Every engine agrees with the interpreter on generated programs, under any subset of the passes.
//!
//! `PXEM_CASES` sets how many programs are tried.

mod differential;

use arbitrary::Unstructured;
use differential::{Case, Tally, entropy};

fn compare(
    generate: fn(&mut Unstructured<'_>) -> arbitrary::Result<Case>,
    expected_exits: &[&str],
    expected_passes: &[&str],
) {
    let cases = std::env::var("PXEM_CASES").map_or(2500, |cases| cases.parse().expect("a number of cases"));
    let mut tally = Tally::default();
    for seed in 0..cases {
        generate(&mut Unstructured::new(&entropy(seed, 2048)))
            .expect("any bytes make a case")
            .check(&mut tally);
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

/// Without a threshold, code arrives from the compiler's thread at any moment. A runner keeps its heat
/// from run to run, so each of these programs gets there in the end.
#[test]
fn in_the_background() {
    let mut compiled = 0;
    for seed in 0..40 {
        for generate in [differential::pxem::case, differential::pixiedust::case, differential::sesos::case] {
            let mut case =
                generate(&mut Unstructured::new(&entropy(seed, 2048))).expect("any bytes make a case");
            let mut tally = Tally::default();
            (case.options.hot_threshold, case.runs) = (None, 400);
            case.check(&mut tally);
            compiled += u32::from(tally.native > 0);
        }
    }
    assert!(compiled > 5, "only {compiled} were compiled");
}
