//! Hot code is really compiled, and stays native. A silent fall-back to the interpreter fails here.

use pxem::{Cells, Engine, Language, Options, Pass, Program, Stats};

use crate::command::{Folder, pxem};
use crate::differential::pixiedust::literal;

pub fn run(program: &Program, input: &str, adjust: impl Fn(&mut Options)) -> (Vec<u8>, Stats) {
    let (mut options, mut output) = (Options::default(), Vec::new());
    (options.hot_threshold, options.seed) = (Some(10), Some(1));
    adjust(&mut options);
    let stats = program.prepare(&options).run(input.as_bytes(), &mut output).unwrap();
    (output, stats)
}

/// Checks the output, and that the interpreter was left with under a twentieth of the work.
#[track_caller]
pub fn stays_native(program: &Program, input: &str, cells: Cells) -> Stats {
    let (expected, all) =
        run(program, input, |options| (options.engine, options.cells) = (Engine::Interp, cells));
    let (output, stats) = run(program, input, |options| options.cells = cells);
    assert!(output == expected, "the outputs differ");
    assert!(
        stats.regions > 0 && stats.interpreted_steps < all.interpreted_steps / 20,
        "{stats:?} of {}",
        all.interpreted_steps
    );
    assert!(stats.native_entries < all.interpreted_steps / 500, "{stats:?}");

    // Templates would hide a region that is never entered, since they take no steps either.
    let (output, alone) =
        run(program, input, |options| (options.cells, options.disabled) = (cells, vec![Pass::Template]));
    assert!(output == expected, "the outputs differ without templates");
    assert!(alone.template_pieces == 0 && alone.interpreted_steps < all.interpreted_steps / 20, "{alone:?}");
    stats
}

/// Each path with its input.
fn workload_files() -> Vec<(String, String)> {
    let text = "The quick brown fox.\n".repeat(1000);
    let inputs = [
        ("lcg.txt", "20000"),
        ("collatz.txt", "500 0"),
        ("primes.txt", "3000"),
        ("euclid.txt", "3000"),
        ("fib.txt", "20"),
        ("ackermann.txt", "3 5"),
        ("josephus.txt", "20000 0"),
        ("pascal.txt", "200"),
        ("bubble.txt", "200"),
        ("tape.txt", "20 31"),
        ("tape.txt", "150 5"),
        ("subsets.txt", "12"),
        ("fizzbuzz.txt", "20000"),
        ("upcase.txt", &text),
        ("words.txt", &text),
        ("mirror.txt", &text),
        ("dust-sieve.dust", "100000"),
        ("dust-sort.dust", "500"),
        ("dust-far.dust", "200000"),
        ("bf-sweep.b", "some text"),
        ("bf-divide.b", &text[..3000]),
        ("sesos-weeks.sasm", "50000"),
    ];
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/workloads");
    inputs.map(|(file, input)| (format!("{folder}/{file}"), input.to_owned())).into()
}

pub fn workloads() -> Vec<(Program, String)> {
    let load = |(path, input): (String, String)| (Program::open(&path, Language::of(&path)).unwrap(), input);
    workload_files().into_iter().map(load).collect()
}

#[test]
fn the_workloads_stay_native() {
    for ((program, input), (path, _)) in workloads().into_iter().zip(workload_files()) {
        stays_native(&program, &input, Cells::Int32);
        // Only Pxem has this choice.
        if path.ends_with(".txt") {
            stays_native(&program, &input, Cells::Big);
        }
    }
}

/// The output, and the instructions of all regions without their addresses. `None` if the pass is another language's.
fn optimised_code(path: &str, input: &str, disabled: Option<Pass>) -> Option<(Vec<u8>, Vec<String>)> {
    let passes = ["template"].into_iter().chain(disabled.map(Pass::name)).collect::<Vec<_>>().join(",");
    // A loop must have gone round many times in a row to be searched widely.
    let ran = pxem(&[path, "--hot-threshold=25", "--dump=asm", "--disable", &passes], input);
    if ran.stderr.contains("has no meaning for") {
        return None;
    }
    assert!(
        ran.status == Some(0) && ran.stderr.contains("; asm of"),
        "{path} without {disabled:?}: {}",
        ran.stderr
    );
    // After the offset and the bytes comes the instruction. The address of a helper differs from run to run.
    let instruction = |line: &str| {
        let is_address = |word: &str| word.starts_with("0x") && word.len() > "0xffffffff".len();
        line.split_whitespace().skip(2).filter(|word| !is_address(word)).collect::<Vec<_>>().join(" ")
    };
    let lines = ran.stderr.lines().filter(|line| !line.trim_start().starts_with(';'));
    Some((ran.stdout, lines.map(instruction).collect()))
}

#[test]
fn each_pass_changes_the_code_and_not_the_result() {
    let [up, down] =
        [1, 15].map(|by| format!("*++ ** ** {}\n**+ ** ** {}\n*++ *. *. *+\n", literal(by), literal(16)));
    let text = "text".repeat(99);
    let folder = Folder::new();
    let shapes = [
        // The divisor never changes, so its check can be hoisted.
        ("digits.txt", "._.t._.c.m.x.m.$.c.o.c.m.a".to_owned(), "2 2147483647"),
        // The test register is read after its jump, so the comparison has to give a flag.
        ("flag.dust", "+.\n*. ++ *+\n.. ++ .*\n*++ +. +. ..\n+**\n++ +.".to_owned(), &text),
        // A pointer wraps three times in each iteration.
        ("ring.dust", format!("+.\n{up}{down}{up}.. *+ .*\n+**\n++ *."), &text),
        // Only Cranelift's optimiser improves a division of a negative value.
        (
            "signed.dust",
            format!("+.\n*+. ++ ++ *+\n**. +. ++ {}\n*++ +* +* +.\n.. *+ .*\n+**\n++ +*", literal(7)),
            &text,
        ),
        // It asks whether each byte is more than 2.
        ("ladder.b", ",[[->+<[->+<[[-]>.<]]],]".to_owned(), &text),
        // It carries two cells from one iteration to the next.
        ("carried.b", ",[[->+++.<],]".to_owned(), &text[..36]),
    ];
    let shapes =
        shapes.map(|(name, code, input)| (folder.write(name, code).display().to_string(), input.to_owned()));
    // The first needs a longer profile, so it has a test of its own. The second is no part of a region.
    let mut idle = Pass::ALL.to_vec();
    idle.retain(|pass| ![Pass::Layout, Pass::Template].contains(pass));
    for (path, input) in shapes.into_iter().chain(workload_files()) {
        let (expected, usual) = optimised_code(&path, &input, None).unwrap();
        assert!(
            optimised_code(&path, &input, None).unwrap().1 == usual,
            "the code of {path} varies by itself"
        );
        idle.retain(|&pass| {
            let Some((output, code)) = optimised_code(&path, &input, Some(pass)) else { return true };
            assert!(output == expected, "{path} differs without {pass:?}");
            code == usual
        });
    }
    assert_eq!(idle, [], "these passes changed no code, so each needs a program in `shapes`");
}

#[test]
fn the_workloads_give_the_same_without_any_one_pass() {
    for (program, input) in workloads() {
        let (expected, _) = run(&program, &input, |_| {});
        for &pass in Pass::ALL {
            let (output, stats) = run(&program, &input, |options| options.disabled = vec![pass]);
            assert!(output == expected && stats.regions > 0, "without {pass:?}");
        }
    }
}

#[test]
fn layout_moves_a_path_that_the_profile_has_seldom_seen() {
    let print_newlines = format!("+.\n*. ++ *+\n.* ++ {}\n+*. +\n++ ++\n+. +\n.. ++ .*\n+**", literal(10));
    let program = Program::pixiedust(print_newlines).unwrap();
    let [usual, without] = [vec![], vec![Pass::Layout]].map(|disabled| {
        run(&program, &"A line of some length.\n".repeat(20), |options| {
            (options.hot_threshold, options.disabled) = (Some(100), disabled.clone());
        })
    });
    assert!(usual.0 == [b'\n'; 20] && without.0 == usual.0);
    assert_ne!(usual.1.code_size, without.1.code_size);
}

#[test]
fn awkward_loops_are_compiled_in_a_general_form() {
    let deep = "deep".repeat(20);
    for (setup, body) in [
        ("", ".s.s.+1.+.s"),
        ("", "04.-.r.w.s00.-.a03.-.r.wa.c.+00.-.a"),
        (&deep[..], ".v1.+"),
        ("", ".i.n"),
        ("", ".md.%.s.md.-.n"),
        ("", ".e.p"),
        (&deep[..], &format!(".v.e.p{deep}")),
    ] {
        let program = Program::pxem(format!("{setup}._.c.t.w{body}.m01.-.-.c.t.a"), "02.-.r.wa.d.a").unwrap();
        stays_native(&program, "50000", Cells::Int32);
    }
}

#[test]
fn a_callee_in_memory_uses_both_ends_and_returns_any_number_of_cells() {
    let name = format!("._.t{}.m.w.e.n.p{}.m01.-.-.t.m.a", "deep".repeat(9), "stack".repeat(15));
    for contents in [".v.c.t.v.m.+", ".vab.+", ".t.v.m.v.s.s", ".pfew", ".c.n.f", "02.-.r.w.v.c.d.a.s"] {
        for cells in [Cells::Int32, Cells::Big] {
            stays_native(&Program::pxem(&name, contents).unwrap(), "5000", cells);
        }
    }
}

#[test]
fn recursion_in_memory_unwinds_into_the_interpreter() {
    // Each process keeps twenty cells under its count, and adds the count to its callee's result.
    let contents = format!(".c.w01.-.-.e.+00.-.a.t{}.m", ".s".repeat(20));
    let program = Program::pxem(format!("{}._.e.n", "x".repeat(20)), contents).unwrap();
    let (output, stats) = run(&program, "20000", |_| {});
    assert_eq!(output, (0..20_000).sum::<i32>().to_string().as_bytes());
    assert!(stats.exits.contains_key("stack-room"), "{stats:?}");
}

#[test]
fn a_tape_slides_both_ways_and_all_the_way_round() {
    let cells: String = (0..3001u32).map(|index| char::from(b'0' + (index * index % 71) as u8)).collect();
    let (left, right) = (".t.v.m.v".repeat(37), ".v.t.v.m".repeat(41));
    let name = format!("{cells}.i01.-.+.w.iP.x{left}00.a.iP.x{right}00.a1.+.c.n.i01.-.+.a.p");
    let input = ["xx!".repeat(3000), "x!x".repeat(3000), "xx!x!x".repeat(1000)].concat();
    for cells in [Cells::Int32, Cells::Big] {
        let program = Program::pxem(&name, "").unwrap();
        let straight =
            run(&program, &input, |options| (options.cells, options.disabled) = (cells, vec![Pass::Tape]));
        assert!(stays_native(&program, &input, cells).code_size < straight.1.code_size);
    }
}

#[test]
fn a_counting_loop_is_exact_for_cells_outside_its_modulus() {
    let add = |amount: char| format!("0{amount}.-.+0:.-.+0:.-.%");
    let values = [1, 9, 10, 11, 20, 12_345, (1 << 29) - 1, 1 << 29, i32::MAX - 19];
    let input: String = values.iter().flat_map(|a| values.map(|b| format!("x{a} {b}"))).collect();
    for step in ['1', '9'] {
        let name =
            format!(".i01.-.+.w._._.c.w{}.v.c.t{}.v.c.a.n,.o.n,.o.m.n;.o.i01.-.+.a", add(step), add('7'));
        let program = Program::pxem(name, "").unwrap();
        let (expected, _) = run(&program, &input, |options| options.engine = Engine::Interp);
        for threshold in [0, 3, 30] {
            let (output, stats) = run(&program, &input, |options| options.hot_threshold = Some(threshold));
            assert!(output == expected && stats.exits.contains_key("hoisted-guard"), "{stats:?}");
        }
    }
}

#[test]
fn a_counting_loop_keeps_what_its_back_edge_stores() {
    // The bottom cell counts, and a copy of it from before the last round is put back afterwards.
    let contents = b"a.t\x01.wa.t.v.c.t\x65.+d.%.v\xc7.+d.%.c.a.v.s.m.v";
    let program = Program::pxem("._.c.w.tabcdefghijklmnopq5.e.p.m01.-.-.c.a", contents).unwrap();
    stays_native(&program, "3000", Cells::Int32);
}

#[test]
fn a_large_result_is_not_moved_by_every_caller() {
    for (turn, moves) in [("", false), (".v.v", true)] {
        let contents = format!("{turn}.c.w01.-.-.e.d.a{}", "a".repeat(2000));
        let program = Program::pxem("._.c.w.td.e.p.m01.-.-.c.a", contents).unwrap();
        let (output, stats) = run(&program, "50", |_| {});
        assert!(output == run(&program, "50", |options| options.engine = Engine::Interp).0);
        assert_eq!(stats.exits.contains_key("large-result"), moves, "{stats:?}");
    }
}

#[test]
fn a_guess_that_stops_holding_is_compiled_away() {
    // Counts down past 20,000, where the order of the operands of `.-` changes.
    let program = Program::pxem("._.c.t.w.mdd.!02.-.!.-.n.m01.-.-.c.t.a", "").unwrap();
    let stats = stays_native(&program, "40000", Cells::Int32);
    assert_eq!((stats.regions, stats.exits["operand-order"]), (2, 10));
}

#[test]
fn a_loop_is_native_through_big_values_and_after_them() {
    // Multiplies by the count, and keeps the result below a modulus that does not fit a word.
    let name = "._.t01.-.m.w.m.!.c~~.!.c.!.c.!.c.!.x.s01.-00.a.m01.-.-.c.t.a.n";
    let stats = stays_native(&Program::pxem(name, "").unwrap(), "60000", Cells::Big);
    assert!(stats.exits.contains_key("heap"), "{stats:?}");
}

#[test]
fn division_by_a_constant_is_exact_at_the_edges() {
    for (cells, bits) in [(Cells::Int32, 31), (Cells::Big, 63)] {
        let most = (1i128 << bits) - 1;
        for divisor in [1, 2, 3, 7, 10, 14, 19, 125, 126 * 126, 127 * 127 * 127 * 127] {
            let factors = match divisor {
                ..=125 => vec![divisor as u8, 1],
                15_876 => vec![126; 2],
                _ => vec![127; 4],
            };
            let constant = [&factors[..], &b".!".repeat(factors.len() - 1)].concat();
            let name = [b"._.c.w.c", &constant[..], b".$.n,.o", &constant, b".%.n,.o._.c.a"].concat();
            let multiple = most / divisor * divisor;
            let dividends = [divisor, divisor + 1, multiple - 1, multiple, most - 1, most].repeat(5);
            let input: String = dividends.iter().map(|dividend| format!("{dividend} ")).collect();
            let expected: String =
                dividends.iter().map(|n| format!("{},{},", n / divisor, n % divisor)).collect();
            let (output, stats) = run(&Program::pxem(name, "").unwrap(), &(input + "0"), |options| {
                (options.cells, options.hot_threshold) = (cells, Some(0));
            });
            assert_eq!(String::from_utf8(output).unwrap(), expected, "by {divisor}");
            assert!(stats.native_entries > 0);
        }
    }
}

#[test]
fn a_guard_is_not_lifted_out_of_the_branch_that_its_snapshot_is_in() {
    // The inner branch starts a new checkpoint, and the `.-` after it would be negative if run early.
    let body = ".s.i.c.t.iP.x.c5.x01.-.+00.aA.-00.a.c.n,.o";
    let program = Program::pxem(format!("0.i.w{body}.i01.-.+.a"), "").unwrap();
    stays_native(&program, &"xzz!!x".repeat(3000), Cells::Int32);
    stays_native(&program, &"xzzx!!".repeat(3000), Cells::Int32);
}

#[test]
fn arithmetic_and_the_tests_after_it_are_exact_at_the_edges() {
    for (cells, bits) in [(Cells::Int32, &[31][..]), (Cells::Big, &[31, 32, 63, 64])] {
        let around = |bits: u32| -> [i128; 3] { [-(1i128 << bits), 1 - (1 << bits), (1 << bits) - 1] };
        // Just here, the words of `--cells big` turn into handles.
        let handles =
            [-1, 0].map(|step| (1 << 40) - (1i128 << 63) + step).into_iter().filter(|_| cells == Cells::Big);
        let edges: Vec<i128> =
            bits.iter().flat_map(|&bits| around(bits)).chain(handles).chain([-2, -1, 0, 1, 2, 5]).collect();
        for operation in [".+", ".-", ".!", ".$", ".%"] {
            let is_defined = |(a, b): &(i128, i128)| !matches!(operation, ".$" | ".%") || *a.min(b) != 0;
            let pairs = edges.iter().flat_map(|&a| edges.iter().map(move |&b| (a, b))).filter(is_defined);
            let input: String = pairs.map(|(a, b)| format!("x{a} {b}")).collect();
            let signs = ".c00.-.x+.o00.a.c00.-.y-.o00.a.c.w!.o00.-.a";
            let program =
                Program::pxem(format!(".i01.-.+.w._._{operation}{signs}.n,.o.i01.-.+.a"), "").unwrap();
            let (expected, _) =
                run(&program, &input, |options| (options.engine, options.cells) = (Engine::Interp, cells));
            for threshold in [0, 1, 20] {
                let (output, stats) = run(&program, &input, |options| {
                    (options.cells, options.hot_threshold) = (cells, Some(threshold))
                });
                assert!(output == expected && stats.native_entries > 0, "{operation} on {cells:?}");
            }
        }
    }
}

#[test]
fn code_grows_in_step_with_a_long_running_total() {
    let pxem =
        |steps| Program::pxem(format!("._.t.m.w.m.r{}.n.m01.-.-.t.m.a", ".mA.+.m.+.r.+".repeat(steps)), "");
    let pixiedust =
        |steps| Program::pixiedust("*++ ++ ++ *+\n*** ++ ++ +.\n*. *. +.\n*++ ** ** +*\n".repeat(steps));
    for program in [&pxem as &dyn Fn(_) -> _, &pixiedust] {
        let size = |steps| {
            run(&program(steps).unwrap(), "1 ", |options| options.hot_threshold = Some(0)).1.code_size
        };
        assert!(size(240) < 5 * size(60), "{} against {}", size(240), size(60));
    }
}

#[test]
fn a_loop_of_many_calls_is_one_region() {
    let name = format!("._.tabcdefghijklm.m.w{}.m01.-.-.t.m.a", ".e".repeat(100));
    let stats = stays_native(&Program::pxem(name, ".s".repeat(13)).unwrap(), "500 ", Cells::Int32);
    assert!(stats.regions <= 3, "{stats:?}");
}

#[test]
fn a_reverse_late_in_long_contents_is_not_lost() {
    let contents = ".c.s".repeat(4000) + ".c0.x01.-.-.e00.a.v";
    let program = Program::pxem("0D.-.c.t.w1abcdefghijklmnopq.e.pak.-.o.m01.-.-.c.t.a", contents).unwrap();
    let line = "qponmlkjihgfedcba00abcdefghijklmnopq1abcdefghijklmnopq\n";
    for threshold in [0, 1, 3, 10] {
        let (output, stats) = run(&program, "", |options| options.hot_threshold = Some(threshold));
        assert!(output == line.repeat(20).as_bytes() && stats.regions > 0, "at {threshold}");
    }
}
