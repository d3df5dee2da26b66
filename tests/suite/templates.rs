//! The template tier alone: it has the usual case of each op, and leaves the rest to the interpreter.

use pxem::{BrainfuckCells, Cells, Engine, Options, Program, Stats};

use crate::differential::pixiedust::literal;
use crate::native_code::{run, workloads};

/// Checks the output against the interpreter's. Returns the statistics, and the steps that interpreting takes.
#[track_caller]
fn on_templates(program: &Program, input: &str, adjust: impl Fn(&mut Options)) -> (Stats, u64) {
    let [(expected, all), (output, stats)] = [Engine::Interp, Engine::Template].map(|engine| {
        run(program, input, |options| {
            (options.engine, options.hot_threshold) = (engine, Some(1000));
            adjust(options);
        })
    });
    assert!(output == expected, "the outputs differ");
    assert!(stats.template_entries > 0 && stats.regions == 0, "{stats:?}");
    (stats, all.interpreted_steps)
}

#[track_caller]
fn stays_in_templates(program: &Program, input: &str, adjust: impl Fn(&mut Options)) {
    let (stats, all_steps) = on_templates(program, input, adjust);
    assert!(stats.interpreted_steps < all_steps / 20, "{stats:?} of {all_steps}");
}

#[test]
fn the_workloads_run_on_templates_with_every_kind_of_cell() {
    let (mut interpreted, mut all) = (0, 0);
    for (program, input) in workloads() {
        for cells in [Cells::Int32, Cells::Big] {
            let (stats, steps) = on_templates(&program, &input, |options| options.cells = cells);
            interpreted += stats.interpreted_steps;
            all += steps;
        }
    }
    assert!(interpreted < all / 5, "{interpreted} of {all} steps were interpreted");
}

#[test]
fn calls_and_returns_need_no_interpreter() {
    let fibonacci = ".c01.-.x01.-.-.e.t01.-.-.e.m.+.t.s.m.d.a";
    // The second is long enough to be copied in words.
    let deep = format!("._.t{}.m.w.e.p{0}.m01.-.-.t.m.a", "deep stack".repeat(3));
    for cells in [Cells::Int32, Cells::Big] {
        stays_in_templates(&Program::pxem("._.e.n", fibonacci).unwrap(), "20", |options| {
            options.cells = cells
        });
        let contents = ".c.+".repeat(2) + &".c.s".repeat(100);
        on_templates(&Program::pxem(&deep, contents).unwrap(), "300", |options| options.cells = cells);
    }
}

#[test]
fn a_loop_that_flips_the_stack_gets_code_for_each_direction() {
    let program = Program::pxem("deep stack._.c.t.w.v1.+.m01.-.-.c.t.a.p", "").unwrap();
    stays_in_templates(&program, "10000", |_| {});
}

#[test]
fn a_loop_may_span_chunks() {
    let pxem =
        Program::pxem(format!("0._.c.t.w{}.m01.-.-.c.t.a.n", ".c1.x3.+00.a".repeat(3000)), "").unwrap();
    stays_in_templates(&pxem, "100", |_| {});
    let brainfuck = Program::brainfuck(format!(",[>{}<-]>.", "+[>+<[-]]>.<".repeat(3000))).unwrap();
    stays_in_templates(&brainfuck, "d", |_| {});
}

#[test]
fn linear_loops_and_searches_are_exact_for_every_width() {
    let far = |there: &str, back: &str| format!("[-{}+++{}]{0}.{1}", there.repeat(5000), back.repeat(5000));
    let bodies = [
        "[->+>---<<]>.>.<<".to_owned(),
        "[-]+++.".to_owned(),
        ">+>+>+<<<[>]<.[<]>".to_owned(),
        far(">", "<"),
        far("<", ">"),
    ];
    for cells in [BrainfuckCells::Int8, BrainfuckCells::Int16, BrainfuckCells::Int32, BrainfuckCells::Big] {
        for body in &bodies {
            let program = Program::brainfuck(format!(",[{body}>>>>>>,]")).unwrap();
            stays_in_templates(&program, &"some text".repeat(2000), |options| {
                options.brainfuck_cells = cells
            });
        }
    }
    let counts_up = Program::brainfuck(",[[+>++<]>.<,]").unwrap();
    stays_in_templates(&counts_up, &"some text".repeat(200), |_| {});
}

#[test]
fn a_search_on_a_register_becomes_a_table() {
    // It jumps to one of twenty arms by the next byte. The last arm takes all that are too large.
    let search = |case| format!(". + ++ {}\n+** {}\n", literal(98 + case), literal(case));
    let arm = |case| format!("+. {}\n++ {}\n. * ++ ++\n+*+ +\n", literal(case), literal(65 + case));
    let (searches, arms): (String, String) =
        ((0..20).map(search).collect(), (0..20).rev().map(arm).collect());
    let source = format!("+. +\n*. ++ *+\n. + ++ .**\n+** ++\n*. +. +.\n+*+ *\n+. *\n{searches}{arms}+. ++");
    let program = Program::pixiedust(source).unwrap();
    let input = "the quick brown fox jumps over the lazy dog! ".repeat(500);
    stays_in_templates(&program, &input, |_| {});

    // The search would end a lap of each test on the way, and the table ends only those of the arms.
    let (stats, _) = on_templates(&program, &"t".repeat(100_000), |_| {});
    assert!(stats.template_entries < 1000, "{stats:?}");
}
