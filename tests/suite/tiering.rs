//! When code is compiled, and how regions follow one another. Nothing here depends on the clock: the
//! foreground goes by counts of steps, and the background is waited for.

use pxem::{Compile, Engine, Options, Program, Stats};

use crate::differential::pixiedust::literal;
use crate::native_code::{run, stays_native};

const COUNT: &str = "._.c.t.w.m.r.s.m01.-.-.c.t.a";
/// The same loop, with a template for each of its ops.
const SUM: &str = "0._.t.m.w.m.+.m01.-.-.c.t.a";

fn foreground(options: &mut Options) {
    (options.hot_threshold, options.compile) = (None, Compile::Foreground);
}

fn steps(program: &Program, input: &str) -> u64 {
    run(program, input, |options| options.engine = Engine::Interp).1.interpreted_steps
}

/// For input that is no text.
fn on_interp_and_jit(program: &Program, input: &[u8]) -> [(Stats, Vec<u8>); 2] {
    [Engine::Interp, Engine::Jit].map(|engine| {
        let (mut options, mut output) = (Options::default(), Vec::new());
        (options.engine, options.hot_threshold) = (engine, Some(10));
        (program.prepare(&options).run(input, &mut output).unwrap(), output)
    })
}

fn exits(stats: &Stats, reason: &str) -> u64 {
    stats.exits.get(reason).copied().unwrap_or(0)
}

#[test]
fn the_foreground_compiles_once_the_code_has_paid_for_it() {
    let program = Program::pxem(SUM, "").unwrap();
    assert_eq!(run(&program, "50000", foreground).1.regions, 0);
    let [first, second] = [(); 2].map(|()| run(&program, "5000000", foreground).1);
    assert_eq!((first.regions, first.pause_time), (1, first.compile_time));
    assert!(first.template_entries == second.template_entries && first.template_entries < 500, "{first:?}");
}

#[test]
fn many_loops_that_each_stop_when_hot_get_only_templates() {
    let program = Program::pxem("~~.!.c.w01.-.-.c.a.s".repeat(3000), "").unwrap();
    let stats = run(&program, "", foreground).1;
    assert!(stats.regions == 0 && stats.interpreted_steps < 200_000, "{stats:?}");
}

#[test]
fn time_in_the_interpreter_pays_sooner_than_time_in_templates() {
    let regions = |name| run(&Program::pxem(name, "").unwrap(), "100000", foreground).1.regions;
    assert_eq!([SUM, COUNT].map(regions), [0, 1]);
}

#[test]
fn a_large_loop_that_has_ended_unpaid_does_not_hold_up_a_small_one() {
    let large = "**+ ** ++ .*+.+.+.\n*++ *. *. +.\n*++ ++ ++ .*+\n".repeat(800);
    let small = format!("+. +\n*++ +* +* .*+\n*** +. +. +*\n.+ +* {}\n+** +", literal(30_000_000));
    let program = Program::pixiedust(format!("+.\n{large}.. *+ .*\n+**\n{small}")).unwrap();
    let stats = run(&program, &"x".repeat(5000), foreground).1;
    assert!(stats.regions == 1 && stats.code_size < 1000, "{stats:?}");
}

#[test]
fn the_background_does_not_stop_the_program() {
    let runner = Program::pxem(COUNT, "").unwrap().prepare(&Options::default());
    let mut runs = (0..100_000).map(|_| runner.run(&b"3000"[..], std::io::sink()).unwrap());
    let stats = runs.find(|stats| stats.regions > 0).expect("the loop is compiled in the end");
    let has_spare_core = std::thread::available_parallelism().is_ok_and(|cores| cores.get() > 1);
    assert_eq!(stats.pause_time.is_zero(), has_spare_core, "{stats:?}");
    assert!(runs.next().unwrap().interpreted_steps < 20);
}

#[test]
fn cold_code_is_not_compiled() {
    let program = Program::pxem("ab.+.c.w.s00.-.a".repeat(1000), "").unwrap();
    assert_eq!(run(&program, "", |_| {}).1.regions, 0);
    // Short loops in a row are not worth even templates.
    let program = Program::pxem("0D.-.c.w01.-.-.c.a.s".repeat(7000), "").unwrap();
    let stats = run(&program, "", foreground).1;
    assert_eq!((stats.regions, stats.template_pieces), (0, 0));
}

#[test]
fn what_one_run_has_paid_counts_in_the_next() {
    let mut options = Options::default();
    foreground(&mut options);
    let runner = Program::pxem(SUM, "").unwrap().prepare(&options);
    let regions: Vec<u64> =
        (0..100).map(|_| runner.run(&b"50000"[..], std::io::sink()).unwrap().regions).collect();
    assert_eq!((regions[0], regions.iter().sum()), (0, 1));
}

#[test]
fn a_loop_is_found_after_cold_code_and_may_be_as_long_as_that() {
    let cold = "ab.+.c.w.s00.-.a".repeat(20_000);
    let after = Program::pxem(format!("{cold}{COUNT}"), "").unwrap();
    let stats = run(&after, "1000000", foreground).1;
    assert!(
        (stats.regions, stats.template_pieces) == (1, 1) && stats.interpreted_steps < 800_000,
        "{stats:?}"
    );

    let cold = "ab.+.c.w.s00.-.a".repeat(6000);
    let around = Program::pxem(format!("._.c.t.w{cold}.m.n.m01.-.-.c.t.a"), "").unwrap();
    let (output, stats) = run(&around, "1000", foreground);
    assert_eq!(output, (1..=1000).rev().map(|round| round.to_string()).collect::<String>().as_bytes());
    assert!(stats.interpreted_steps < steps(&around, "1000") / 20, "{stats:?}");
}

#[test]
fn a_loop_that_has_not_run_is_left_out_until_it_is_hot() {
    let late = format!(".md.y{}00.a", ".m.r.s".repeat(200));
    let program = Program::pxem(format!("._.c.t.w{late}.m01.-.-.c.t.a"), "").unwrap();
    let (early, stats) =
        (run(&program, "90", |_| {}).1, stays_native(&program, "200000", pxem::Cells::Int32));
    assert_eq!((early.regions, exits(&early, "cold-code")), (1, 0));
    assert_eq!((stats.regions, exits(&stats, "cold-code")), (2, 10));
}

#[test]
fn a_nest_is_compiled_from_its_outer_loop() {
    let inner = "03.-.c.w.m.r.s01.-.-.c.a.s";
    let program = Program::pxem(format!("._.c.t.w{}.m01.-.-.c.t.a", inner.repeat(8)), "").unwrap();
    assert_eq!(stays_native(&program, "5000", pxem::Cells::Int32).regions, 1);
}

#[test]
fn a_loop_whose_depth_varies_is_compiled_once_for_all_depths() {
    // It prints each line backwards, and is entered again at another depth whenever its input runs dry.
    let lines = "00.-.i.c01.-.+.w.t.mak.-.z.m00.a.mak.-.-01.-.y.c.w.o.c.aak.-.o00.a.i.c01.-.+.a";
    let (program, input) = (Program::pxem(lines, "").unwrap(), "short lines\n".repeat(50_000));
    let (output, stats) = run(&program, &input, |options| options.hot_threshold = Some(200));
    assert!(output == "senil trohs\n".repeat(50_000).as_bytes() && stats.regions == 1, "{stats:?}");
}

#[test]
fn a_loop_that_empties_the_stack_keeps_its_register() {
    // `.t` overwrites the register only for as long as there is a cell to pop.
    for cells in ["abcdefghi", &"abcdefghi".repeat(5)] {
        let program = Program::pxem(format!("{cells}.tx.w.t.m.o.i01.-.+.a"), "").unwrap();
        let expected = format!("{}{}", &cells[1..], "i".repeat(62 - cells.len()));
        for threshold in 1..4 {
            let (output, stats) =
                run(&program, &"0".repeat(60), |options| options.hot_threshold = Some(threshold));
            assert!(output == expected.as_bytes() && stats.regions > 0, "{output:?} {stats:?}");
        }
    }
}

/// A loop of `blocks` blocks, each of which jumps to the next, that goes round as often as its input is long.
fn ring(blocks: i32) -> Program {
    let block = |index| {
        format!(
            "+. {}\n*++ ++ +. {}\n*** +. +. ++\n+*+ {}\n",
            literal(index),
            literal(index),
            literal(index + 1)
        )
    };
    let end = format!("+. {}\n.. *+ .*\n+** {}\n++ ++", literal(blocks), literal(0));
    Program::pixiedust((0..blocks).map(block).collect::<String>() + &end).unwrap()
}

#[test]
fn regions_pass_control_on_without_the_interpreter() {
    let pxem = Program::pxem(format!("._.c.t.w{}.m01.-.-.c.t.a", ".m.r.n".repeat(40)), "").unwrap();
    for (program, input) in [(pxem, "5000".to_owned()), (ring(40), "x".repeat(5000))] {
        let (expected, _) = run(&program, &input, |options| options.engine = Engine::Interp);
        let (output, stats) = run(&program, &input, |options| options.region_limit = Some(30));
        assert!(output == expected && exits(&stats, "region-boundary") > 10_000, "{stats:?}");
        assert!(
            stats.native_entries < 200 && stats.interpreted_steps < steps(&program, &input) / 20,
            "{stats:?}"
        );
    }
}

#[test]
fn templates_and_a_region_pass_control_to_each_other_without_the_interpreter() {
    // The inner loop gets hot long before the outer one does.
    let pxem = Program::pxem("._.c.t.wd.c.w01.-.-.c.a.s.m01.-.-.c.t.a", "").unwrap();
    let brainfuck =
        Program::brainfuck(format!("{}[>++++++++[>-[>+<--->+.<]<-]<-]", "+".repeat(100))).unwrap();
    for program in [pxem, brainfuck] {
        let stats = run(&program, "900", |options| {
            (options.hot_threshold, options.region_limit) = (Some(1000), Some(8))
        })
        .1;
        assert!(stats.regions > 0 && stats.native_entries > 500, "{stats:?}");
        assert!(stats.template_entries < 100 && stats.interpreted_steps < 2000, "{stats:?}");
    }
}

#[test]
fn a_large_nest_is_compiled_in_batches_which_are_merged_if_they_trade_enough() {
    let program = ring(1500);
    let [short, long] = [300, 600_000]
        .map(|rounds| run(&program, &"x".repeat(rounds), |options| options.hot_threshold = Some(100)).1);
    assert!(short.regions == 2 && exits(&short, "region-boundary") > 300, "{short:?}");
    assert!(long.regions == 3 && exits(&long, "region-boundary") < 1_000_000, "{long:?}");
}

#[test]
fn a_batch_holds_the_arms_of_its_tests() {
    let arm = |index| {
        let label = literal(index);
        format!(
            "*** ++ ++ {}\n*++ ++ ++ .*+\n.+ ++ .*\n+** {label}\n*++ +. +. ++\n+. {label}\n",
            literal(69_069)
        )
    };
    let program = Program::pixiedust(format!("+.\n{}.. *+ .*\n+**", (0..1500).map(arm).collect::<String>()));
    let stats = run(&program.unwrap(), &"x".repeat(300), |options| options.hot_threshold = Some(100)).1;
    assert!(stats.regions > 1 && exits(&stats, "region-boundary") < 1000, "{stats:?}");
}

#[test]
fn short_loops_inside_a_long_one_share_regions() {
    let inner = "0D.-.c.w.c.o01.-.-.c.a.s".repeat(1500);
    let pxem = Program::pxem(format!("._.c.t.w{inner}.m01.-.-.c.t.a"), "").unwrap();
    let brainfuck =
        Program::brainfuck(format!(",[>{}<-]", "+++++++++++++++++++[>+.<-]".repeat(1500))).unwrap();
    for (program, input) in [(pxem, "60"), (brainfuck, "<")] {
        let (expected, all) = run(&program, input, |options| options.engine = Engine::Interp);
        let (output, stats) = run(&program, input, |options| options.hot_threshold = Some(200));
        assert!(output == expected, "the outputs differ");
        assert!(stats.regions < 30 && stats.interpreted_steps < all.interpreted_steps / 3, "{stats:?}");
    }
}

/// A loop that goes round once for each byte of input, and through 700 blocks. `block` gives each one's code.
fn large_loop(block: impl Fn(i32) -> String) -> Program {
    let labelled = |index| format!("+. {}\n{}\n+*+ {}\n", literal(index), block(index), literal(index + 1));
    let end = format!("+. {}\n*. +* *+\n.. +* .*\n+** {}", literal(700), literal(0));
    let print = format!("**+ ++ *. {}\n++ ++", literal(100));
    Program::pixiedust(format!("{}{end}\n{print}", (0..700).map(labelled).collect::<String>())).unwrap()
}

#[test]
fn a_path_that_gets_hot_late_is_compiled_without_the_code_that_it_rejoins() {
    // The blocks take a detour through the end of the loop when the input is `y`.
    let detour = |index| {
        let (test, back) = (format!(". * +* {}", literal('y' as i32)), literal(index + 1));
        format!("*++ *. *. +*\n{test}\n+*. {back}\n*++ +. *. ++")
    };
    let program =
        large_loop(|index| if index % 100 == 0 { detour(index) } else { "*** ++ ++ +*".to_owned() });
    let [early, late] = ["x".repeat(200), "x".repeat(100) + &"y".repeat(100)]
        .map(|input| stays_native(&program, &input.repeat(4), pxem::Cells::Int32));
    assert!(late.regions > early.regions && late.code_size < early.code_size * 3 / 2, "{early:?} {late:?}");
}

#[test]
fn a_large_program_needs_no_guards_on_its_sums_until_a_value_is_wide() {
    let sum = |index| format!("*. ** {}\n*++ ++ *. +*\n**+ *. ++ {}", literal(index % 50), literal(1 << 24));
    // A byte of 255 in the input makes a cell negative.
    let spoil = format!(". + +* {}\n+** {}\n*+. *. .** +*", literal(255), literal(1));
    let program = large_loop(|index| if index == 0 { spoil.clone() } else { sum(index) });
    let stats = |input: &[u8]| {
        let [(all, expected), (stats, output)] = on_interp_and_jit(&program, input);
        assert!(output == expected && stats.interpreted_steps < all.interpreted_steps / 10, "{stats:?}");
        stats
    };
    let (narrow, wide) = (stats(&[7; 2000]), stats(&[&[7; 1000][..], &[255], &[7; 1000]].concat()));
    assert!(
        wide.regions > narrow.regions && wide.code_size > narrow.code_size * 5 / 2,
        "{narrow:?} {wide:?}"
    );
}

#[test]
fn a_wide_value_is_allowed_for_even_if_its_guard_was_hoisted() {
    // The large loop is never hot. In the small nest after it, the inner loop counts up from a negative number.
    let large = format!("+. *\n{}. + +* .**\n+** *", "*++ ++ ++ +.\n".repeat(700));
    let inner = format!("*+. ++ +. {}\n+. **\n*++ ++ ++ .*+*\n*. *. +*\n. + ++ .**\n+** **", literal(5));
    let outer = format!("+. ***\n{inner}\n*++ +* +* .*+*\n. + +* {}\n+** ***", literal(50_000));
    stays_native(&Program::pixiedust(format!("{large}\n{outer}")).unwrap(), "", pxem::Cells::Int32);
}

#[test]
fn a_loop_of_one_long_block_is_one_region() {
    let program = Program::pixiedust(format!("+.\n{}.. *+ .*\n+**", "*++ *. *. +.\n".repeat(2900))).unwrap();
    assert_eq!(stays_native(&program, &"x".repeat(1000), pxem::Cells::Int32).regions, 1);
}

#[test]
fn a_batch_that_is_too_much_for_one_compilation_is_split() {
    // Each block walks the tree three times, and could be entered from a jump that is never taken.
    let far = |index: i32| {
        format!("*. ** {}\n*++ *. *. *.\n. + +* .**\n+** {}", literal((1 << 30) + index), literal(index))
    };
    let stats = stays_native(&large_loop(far), &"x".repeat(1000), pxem::Cells::Int32);
    assert!(stats.regions > 1, "{stats:?}");
}

#[test]
fn an_exit_that_compiling_cannot_cure_is_taken_only_now_and_then() {
    let program = Program::pxem("~~.!.c.!.c.!.c.!._.c.t.w.c.n.m01.-.-.c.t.a", "").unwrap();
    let stats = run(&program, "20000", |options| {
        (options.cells, options.hot_threshold) = (pxem::Cells::Big, Some(500))
    })
    .1;
    assert!(stats.regions > 0 && (1..500).contains(&exits(&stats, "big-value")), "{stats:?}");
}

#[test]
fn a_loop_that_needs_new_memory_in_every_round_does_not_exit_in_every_round() {
    let (first, stride) = (literal(1 << 29), literal(1000));
    let source = format!("*. ** {first}\n+.\n*++ ** ** {stride}\n*. *. *+\n++ *.\n.. *. .*+*\n+**");
    let input = [&b"far".repeat(1000)[..], &[0]].concat();
    let [(_, expected), (stats, output)] = on_interp_and_jit(&Program::pixiedust(source).unwrap(), &input);
    assert!(output == expected && (1..600).contains(&exits(&stats, "new-memory")), "{stats:?}");
}

#[test]
fn pixiedust_stays_native_at_both_ends_of_its_memory() {
    // A stack that goes down from here, beside a table at the bottom.
    for top in [1 << 24, i32::MAX] {
        let (top, depth) = (literal(top), literal(100_000));
        let push = format!("*+. ** {top} ++\n*. *. ++\n**+ ** ++ {}\n*++ *. *. ++", literal(64));
        let program =
            Program::pixiedust(format!("+.\n{push}\n*++ ++ ++ .*+\n.+ ++ {depth}\n+**\n++ *.")).unwrap();
        let stats = stays_native(&program, "", pxem::Cells::Int32);
        assert_eq!(exits(&stats, "new-memory"), 0, "it should use arrays, and not the tree: {stats:?}");
    }
}

#[test]
fn a_cell_that_is_read_before_it_exists_may_turn_up_in_any_part_of_memory() {
    // Each round counts its byte in a cell, and prints the count. A byte below 128 is its own address.
    let address = format!("*. ++ *+\n**. ** ++ {}\n*** ** ** +.\n*++ ** ** ++", literal(128));
    let count = "*. +* *.\n*++ *. +* .*+*\n++ *.\n.. ++ .**\n+**";
    let input = [&b"early".repeat(100)[..], &[200, 255, b'x'].repeat(100), &[0]].concat();
    for far in [1 << 20, 1 << 30, i32::MAX - 255] {
        let program = Program::pixiedust(format!("*. +. {}\n+.\n{address}\n{count}", literal(far))).unwrap();
        let [(_, expected), (stats, output)] = on_interp_and_jit(&program, &input);
        assert!(output == expected && stats.interpreted_steps < 3000, "{stats:?}");
    }
}

#[test]
fn code_is_in_step_with_the_source_whatever_its_shape() {
    let pxem = |body: &str, times| {
        Program::pxem(format!("{}._.t.m.w{}.m01.-.-.t.m.a", "x".repeat(20), body.repeat(times)), "")
    };
    for body in [".i.+", ".+", ".c.+.c.o", "A.r.+.vB.r.+.v.i.s", "a = a + input"] {
        let program = |times| {
            if body.starts_with('a') {
                Program::pixiedust("*++ ++ ++ *+\n".repeat(times) + "++ ++")
            } else {
                pxem(body, times)
            }
        };
        let size = |times| {
            run(&program(times).unwrap(), "2 ", |options| options.hot_threshold = Some(0)).1.code_size
        };
        let (small, large) = (size(600), size(4800));
        assert!(small > 0 && large < 12 * small, "{body}: {small} bytes, and then {large}");
    }
}

#[test]
fn baseline_pushes_a_spelt_number_at_once_wherever_its_chunk_ends() {
    // A chunk has 512 ops, so one of these has its literals in one chunk and their difference in the next.
    for padding in 508..514 {
        let program = Program::pxem(".v".repeat(padding) + "ak.-.n", "").unwrap();
        assert_eq!(run(&program, "", |options| options.engine = Engine::Baseline).0, b"10");
    }
}

#[test]
fn baseline_meets_the_memory_limit_at_the_literals_of_a_spelt_number() {
    let program = Program::pxem(".w01.-.c.n.c.a", "").unwrap();
    let [expected, found] = [Engine::Interp, Engine::Baseline].map(|engine| {
        let (mut options, mut output) = (Options::default(), Vec::new());
        (options.engine, options.max_memory) = (engine, 4000);
        let error = program.prepare(&options).run(std::io::empty(), &mut output).unwrap_err();
        (error.to_string(), output.len())
    });
    assert_eq!((&found, found.1), (&expected, 999));
}

#[test]
fn baseline_compiles_its_first_chunk_at_once_and_others_when_they_are_hot() {
    let baseline = |name: &str, contents, input| {
        run(&Program::pxem(name, contents).unwrap(), input, |options| options.engine = Engine::Baseline).1
    };
    for (name, contents) in [(COUNT, ""), (".e", COUNT)] {
        let stats = baseline(name, contents, "1000");
        assert_eq!((stats.regions, stats.interpreted_steps), (1, 1));
    }
    let long = "a.s".repeat(5000) + COUNT;
    assert_eq!(["1000", "1000000"].map(|input| baseline(&long, "", input).regions), [1, 2]);
}
