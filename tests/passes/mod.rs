//! Each pass alone, on IR written as text. These are unit tests, since the IR is private to the crate.

mod parse;
mod sign;

use parse::NoSource;

use super::pipeline::apply;
use super::{Failures, ORDER, Pass, Policy, Stage};
use crate::backend::{self, Host, Input};
use crate::ir::dump::{Dump, Dumps};
use crate::ir::verify::verify;
use crate::ir::{FunctionId, Reason, Type, Unit, cfg, print};

fn read(text: &str) -> Unit {
    let mut unit = parse::unit(text);
    for function in unit.functions.iter_mut() {
        cfg::canonicalise(function);
    }
    unit
}

fn show(unit: &Unit) -> String {
    let root = &unit.functions[FunctionId::ROOT];
    verify(unit, root).unwrap();
    print::text(&print::lines(root, &NoSource), &NoSource)
}

/// The root after one run of the pass, if that changed it.
fn after(pass: Pass, text: &str, failures: &Failures) -> Option<String> {
    let mut unit = read(text);
    let before = show(&unit);
    let changed = apply(pass, &mut unit, &Policy { disabled: &[], failures });
    assert_eq!(changed, show(&unit) != before, "{} must say whether it changed:\n{before}", pass.name());
    changed.then(|| show(&unit))
}

fn source_of(pass: Pass) -> String {
    let path = format!("{}/src/passes/{}", env!("CARGO_MANIFEST_DIR"), pass.name());
    std::fs::read_to_string(format!("{path}.rs"))
        .or_else(|_| std::fs::read_to_string(format!("{path}/mod.rs")))
        .unwrap()
}

/// The example with this label, from the comment that a pass's file opens with.
fn fenced(source: &str, label: &str) -> String {
    let lines = source.lines().skip_while(|line| *line != format!("//! ```text {label}")).skip(1);
    lines
        .take_while(|line| *line != "//! ```")
        .map(|line| format!("{}\n", line.get("//! ".len()..).unwrap_or("")))
        .collect()
}

#[test]
fn each_pass_does_what_its_file_opens_with() {
    let mut wrong = Vec::new();
    for &pass in Pass::ALL {
        if matches!(pass.stage(), Stage::FrontEnd | Stage::Elsewhere) {
            continue;
        }
        let source = source_of(pass);
        let found = after(pass, &fenced(&source, "before"), &Failures::default()).unwrap_or_default();
        if found != fenced(&source, "after") {
            wrong.push(format!("{} gives:\n{found}", pass.name()));
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn each_pass_precedes_those_that_it_must() {
    let position = |pass: Pass| Pass::ALL.iter().position(|&other| other == pass).unwrap();
    for &(earlier, later, reason) in ORDER {
        assert!(
            position(earlier) < position(later),
            "{} must precede {}: {reason}",
            earlier.name(),
            later.name()
        );
    }
}

#[track_caller]
fn leaves_alone(pass: Pass, text: &str) {
    assert_eq!(after(pass, text, &Failures::default()), None);
}

/// The example that the pass's file opens with, with one thing changed.
fn example_with(pass: Pass, old: &str, new: &str) -> String {
    let example = fenced(&source_of(pass), "before");
    assert!(example.contains(old), "{example}");
    example.replace(old, new)
}

#[test]
fn each_pass_stops_where_its_example_no_longer_holds() {
    for (pass, old, new) in [
        (Pass::Fuse, "v0, v1, 1, 0", "v0, v1, 1, v0"),
        (Pass::Thread, "if.ne v1, 0", "v2:i32 = mul v0, v0\n    if.ne v2, v1"),
        (Pass::Ranges, "if.ne v2, 0", "if.ne v2, 7"),
        (Pass::Hoist, "guard.ne v1", "guard.ne v2"),
        // An even step may never reach zero, and a cell that doubles is in no arithmetic progression.
        (Pass::Counted, "add v2, -1", "add v2, -2"),
        (Pass::Counted, "add v4, 3", "add v4, v4"),
        // A loop that is not counted down may never end, and an order is no test for equality.
        (Pass::Accelerate, "if.ne v3, 0", "if.gt v3, 0"),
        (Pass::Accelerate, "add v3, -1", "add v3, v3"),
        (Pass::Promote, "store.i32 [v0]", "store.i32 [v0+2]"),
        (Pass::Masks, "urem v3, 256", "urem v3, 255"),
        (Pass::Search, "load.padded", "load"),
        (Pass::Select, "add v0, -32", "div 7, v0"),
        (Pass::Guards, "output-full", "fault"),
        (Pass::Vectors, "[v1+8]", "[v1+16]"),
        (Pass::Sink, "if.eq v0", "if.eq v2"),
        (Pass::Divide, "256\n    v2:i32 = udiv", "v0\n    v2:i32 = div"),
    ] {
        leaves_alone(pass, &example_with(pass, old, new));
    }
}

#[test]
fn fold_keeps_a_guard_that_overflow_could_fail() {
    let text = "b0(v0:i32):\nv1 = snapshot v0\nguard.ge v0, 0 else exit fault to v1\nv2:i32 = add v0, 1\n";
    leaves_alone(Pass::Fold, &format!("{text}guard.gt v2, 0 else exit fault to v1\nreturn"));
}

#[test]
fn fold_cancels_a_term_that_is_added_and_taken_away() {
    let folded = |first: &str, second: &str| {
        let text = format!("b0(v0:i32, v1:i32):\nv2:i32 = {first} v0, v1\nv3:i32 = {second}\nreturn v3");
        after(Pass::Fold, &text, &Failures::default()).map(|text| text.lines().skip(1).collect::<String>())
    };
    for (first, second, left) in [
        ("add", "sub v2, v0", Some("v1")),
        ("add", "sub v2, v1", Some("v0")),
        ("sub", "sub v0, v2", Some("v1")),
        ("sub", "add v2, v1", Some("v0")),
        ("sub", "add v1, v2", Some("v0")),
        ("add", "sub v0, v2", None),
        ("sub", "sub v2, v0", None),
        ("sub", "sub v1, v2", None),
        ("sub", "add v2, v0", None),
    ] {
        assert_eq!(folded(first, second), left.map(|var| format!("    return {var}")), "{first}, {second}");
    }
}

#[test]
fn hoist_lifts_a_product_but_no_division_that_a_guard_protects() {
    let text = "b0(v0:i32, v1:i64):\njump b1()\nb1():\nv2:i32 = mul v0, v0\nstore.i32 [v1], v2\njump b1()";
    let lifted = after(Pass::Hoist, text, &Failures::default()).unwrap();
    assert!(lifted.find("mul") < lifted.find("jump"), "{lifted}");
    leaves_alone(Pass::Hoist, &text.replace("mul", "div"));
}

#[test]
fn layout_keeps_what_follows_an_inner_loop_in_line() {
    let inner = "b2():\nv2:i32 = load [v0]\nif.ne v2, 0 then b3 else b4\nb3():\njump b2()";
    let outer = format!("b1():\nstore.i32 [v0], 1\njump b2()\n{inner}\nb4(): rare\njump b1()");
    leaves_alone(Pass::Layout, &format!("b0(v0:i64):\njump b1()\n{outer}"));
}

#[test]
fn forward_forgets_a_cell_that_another_base_may_have_written() {
    leaves_alone(
        Pass::Forward,
        "b0(v0:i64, v1:i64):\nstore.i32 [v0], 1\nstore.i32 [v1+64], 2\nv2:i32 = load [v0]\nreturn v2",
    );
}

#[test]
fn forward_keeps_a_store_that_an_exit_would_see() {
    let guard = "v2 = snapshot v1\nguard.ne v1, 0 else exit fault to v2";
    leaves_alone(
        Pass::Forward,
        &format!("b0(v0:i64, v1:i32):\nstore.i32 [v0], 1\n{guard}\nstore.i32 [v0], 2\nreturn"),
    );
}

#[test]
fn select_moves_a_guard_to_the_checkpoint_before_the_branch_until_that_has_failed() {
    let text = example_with(Pass::Select, "    if.gt", "    v3 = snapshot v0\n    if.gt").replace(
        "    jump b3(v1)",
        "    v4 = snapshot v1\n    guard.ge v1, 70 else exit fault to v4\n    jump b3(v1)",
    );
    let mut failures = Failures::default();
    let flattened = after(Pass::Select, &text, &failures).unwrap();
    assert!(flattened.contains("guard.ge v1, 70 else exit hoisted-guard to v3"), "{flattened}");
    failures.add(Reason::HOISTED, 0);
    assert_eq!(after(Pass::Select, &text, &failures), None);
}

#[test]
fn counted_keeps_the_test_before_a_loop_that_sets_a_cell() {
    let text = example_with(Pass::Counted, "[v0+1], v5", "[v0+1], 9");
    let closed = after(Pass::Counted, &text, &Failures::default()).unwrap();
    assert!(closed.contains("if.ne v1, 0") && closed.matches("if.").count() == 1, "{closed}");
}

#[test]
fn counted_checks_that_cells_are_within_their_modulus() {
    let text = "b0(v0:i32, v1:i32):\njump b1(v0, v1)\nb1(v2:i32, v3:i32):\nv4 = snapshot v2, v3\n\
        v5:i32 = add v2, 9\nv6:i32 = urem v5, 10\nv7:i32 = add v3, 7\nv8:i32 = urem v7, 10\n\
        if.ne v6, 0 then b2 else b3\nb2():\njump b1(v6, v8)\nb3():\nreturn v8";
    let closed = after(Pass::Counted, text, &Failures::default()).unwrap();
    assert!(
        closed.contains("bounds v0, 10") && closed.contains("bounds v1, 10") && !closed.contains("jump"),
        "{closed}"
    );
}

#[test]
fn accelerate_divides_only_if_every_cycle_is_alike() {
    let accelerated =
        |old, new| after(Pass::Accelerate, &example_with(Pass::Accelerate, old, new), &Failures::default());
    for (old, new, divides) in [
        ("v6, 6, v8", "v6, v1, v8", true),
        ("add v5, 1", "add v5, v1", true),
        ("v6, 6, v8", "v6, v5, v8", false),
        ("add v5, 1", "add v5, v5", false),
        ("add v4, -1", "add v4, -2", false),
    ] {
        assert_eq!(accelerated(old, new).is_some_and(|text| text.contains("udiv")), divides, "{new}");
    }
}

#[test]
fn promote_loads_no_cell_early_that_a_guard_protects() {
    let guard = "v3 = snapshot v0\n    guard.ne v0, 0 else exit fault to v3\n    v1:i32 = load";
    leaves_alone(Pass::Promote, &example_with(Pass::Promote, "v1:i32 = load", guard));
}

#[test]
fn counted_leaves_a_loop_whose_latch_works_out_an_address() {
    let header = "b0(v0:i64, v1:i64):\njump b1(v1, 0)\nb1(v2:i64, v3:i64):\nif.ne v2, 0 then b2 else b3";
    let latch = "b2():\nv4:i64 = add v2, -1\nv5:i64 = load [v0][v4]\nv6:i64 = add v3, v5\njump b1(v4, v6)";
    leaves_alone(Pass::Counted, &format!("{header}\n{latch}\nb3():\nreturn v3"));
}

#[test]
fn unroll_joins_the_values_that_leave_each_copy() {
    let text = "b0(v0:i32):\njump b1(v0)\nb1(v1:i32):\nv2:i32 = mul v1, 3\nif.lt v2, 99 then b2 else b3\nb2():\njump b1(v2)\nb3():\nreturn v2";
    let unrolled = after(Pass::Unroll, text, &Failures::default()).unwrap();
    assert_eq!(unrolled.matches("mul").count(), 4);
    assert_eq!(unrolled.matches("return").count(), 1);
}

#[test]
fn the_verifier_catches_each_broken_rule() {
    let diamond = "if.lt v0, 0 then b1 else b2\nb1():\nv3:i32 = load [v1]\nstore.i32 [v1], 0\njump b3()\nb2():\njump b3()\nb3():";
    for (body, fault) in [
        (
            "store.i32 [v1], 0\nguard.ne v0, 0 else exit fault to v2\nreturn".to_owned(),
            "resumes from v2, before",
        ),
        (format!("{diamond}\nexit fault to v2"), "resumes from v2, before"),
        (format!("{diamond}\nreturn v3"), "does not dominate"),
        ("v3:i32 = add v0, v1\nreturn".to_owned(), "v1 is not of type I32"),
        ("store.i8 [v1], 200\nreturn".to_owned(), "200 is not of type I8"),
        ("v0:i32 = add v0, 1\nreturn".to_owned(), "defined twice"),
        ("if.lt v0, 0 then b1 else b1\nb1():\nreturn".to_owned(), "another predecessor"),
    ] {
        let unit = read(&format!("b0(v0:i32, v1:i64):\nv2 = snapshot v0\n{body}"));
        let verdict = verify(&unit, &unit.functions[FunctionId::ROOT]);
        assert!(verdict.as_ref().is_err_and(|found| found.contains(fault)), "{body}\n{verdict:?}");
    }
}

#[test]
fn the_walkthroughs_pass_shortens_the_machine_code() {
    let page = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/walkthrough.md")).unwrap();
    assert!(page.contains(include_str!("sign.rs")), "the walkthrough must show sign.rs as it is");
    let mut example = read(&fenced(&page, "before"));
    assert!(sign::run(
        &mut example.functions[FunctionId::ROOT],
        &Policy { disabled: &[], failures: &Failures::default() }
    ));
    assert_eq!(show(&example), fenced(&page, "after"));

    let instructions = |has_pass: bool| {
        let mut unit = read(
            "b0():\nv0:i64 = get.output-limit\nv1 = snapshot v0\nv2:i64 = abs v0\nif.ne v2, 0 then b1 else b2\n\
             b1():\nexit fault to v1\nb2():\nexit alarm to v1",
        );
        // A reader may have put the pass into the table.
        let disabled: Vec<Pass> = Pass::ALL.iter().copied().filter(|pass| pass.name() == "sign").collect();
        let policy = Policy { disabled: &disabled, failures: &Failures::default() };
        if has_pass {
            assert!(sign::run(&mut unit.functions[FunctionId::ROOT], &policy));
        }
        super::optimise(&mut unit, &policy, &mut |_, _| {});
        let mut dumps = Dumps::new(&[Dump::Asm]);
        let title = &|_: &_| "test".to_owned();
        let input = Input { unit: &unit, title, may_optimise: true, keeps_places: false, polls_per_pause: 0 };
        assert!(backend::compile(&input, &mut Host::default(), &mut dumps).is_ok());
        dumps.pages[0].lines.len()
    };
    assert!(instructions(true) < instructions(false));
}

#[test]
fn a_sum_that_sink_leaves_to_an_exit_wraps_as_its_type_does() {
    // Native code writes only the first bytes of a word.
    let mut bytes = [0xaa; 8];
    bytes[..4].copy_from_slice(&i32::MAX.to_ne_bytes());
    let saved = backend::Saved::Word(0, Type::I32);
    assert_eq!(saved.read(&[i64::from_ne_bytes(bytes)], 1), i64::from(i32::MIN));
}
