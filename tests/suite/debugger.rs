//! `pxem debug`, from a script.

use std::io::Write;

use crate::command::{Folder, Ran, escaped, pxem};
use crate::differential::{Case, GENERATORS, generate};

const FIBONACCI: &str = "examples/fibonacci.txt";
/// It counts down from its input, and then divides by zero.
const COUNTDOWN: &str = "._.c.w01.-.-.c.a1.$";

/// The commands are parted by semicolons.
fn debug(args: &[&str], input: impl AsRef<[u8]>, commands: &str) -> Ran {
    let folder = Folder::new();
    let input = folder.write("input", input);
    let script = commands.replace(';', "\n");
    pxem(&[&["debug", "--no-warnings", "--input", input.to_str().unwrap()], args].concat(), script)
        .ends(0, "")
}

/// What the debugger shows after the commands.
fn state_after(args: &[&str], input: impl AsRef<[u8]>, commands: &str) -> String {
    let shown = debug(args, input, &format!("{commands};help;where;state")).stderr;
    shown.rsplit_once("repeats a command.\n").unwrap().1.to_owned()
}

#[test]
fn it_marks_the_command_and_shows_the_state_in_the_terms_of_each_language() {
    let examples: [(&[&str], &str, &[&str]); 8] = [
        (
            &["-c", "ab.t.n"],
            "step 2",
            &["before `.n`", "ab.t.n\n  |     ^^", "stack: [98'b']", "register: 97'a'"],
        ),
        (&[FIBONACCI], "step 2", &["called from `.e` at", "waiting calls: 1"]),
        (&["--lang=bf", "-c", "+++>++<."], "step 3", &["before `<`", " 3 [2] 0 ", "head: 1"]),
        (&["--lang=cubically", "-c", "R+2%"], "step 2", &["notepad: ", "cube:\n"]),
        (&["--lang=silos", "-c", "a=7\nb=a*6\nprintInt b"], "step 2", &["printInt b", "b: 42"]),
        (&["--lang=fourier", "-c", "1o@6*7o@"], "step 6", &["accumulator: 42", "held output: 42\n"]),
        (&["examples/stars.dust"], "step", &["before `b = a`", "a: 1"]),
        (&["examples/square.woe"], "step", &["square.woe:", "A: 0 [10]", "B: [0]"]),
    ];
    for (args, commands, wanted) in examples {
        let shown = state_after(args, "10", commands);
        assert!(wanted.iter().all(|text| shown.contains(text)), "{args:?}:\n{shown}");
    }
}

#[test]
fn next_runs_a_call_and_finish_leaves_one() {
    let after_the_call = state_after(&[FIBONACCI], "10", "step;next");
    assert!(after_the_call.contains("before `.n`") && after_the_call.contains("[55'7']"), "{after_the_call}");
    assert_eq!(state_after(&[FIBONACCI], "10", "step 5;finish"), after_the_call);
}

#[test]
fn going_back_repeats_input_and_random_numbers_and_writes_nothing_twice() {
    let ran = debug(&["-c", ".i.o~~.!.r.c.n.s.i.o"], "ab", "step 5;back 5;step 9;back 4;continue");
    let output = String::from_utf8(ran.stdout).unwrap();
    let drawn = output.strip_prefix('a').and_then(|rest| rest.strip_suffix('b')).unwrap();
    let stacks: Vec<&str> = ran.stderr.lines().filter(|line| line.contains(&format!("[{drawn}"))).collect();
    assert!(drawn.parse::<u32>().is_ok() && stacks.len() == 2, "{}", ran.stderr);
}

#[test]
fn it_goes_back_from_an_error_that_native_code_has_led_to() {
    let program = ["-c", COUNTDOWN];
    debug(&program, "1000000", "continue").ends(0, "error: division by zero");
    // Three commands precede the loop, which has five, and two follow it.
    let steps = 3 + 5 * 1_000_000 + 2;
    let forwards = state_after(&program, "1000000", &format!("step {}", steps - 20));
    assert_eq!(state_after(&program, "1000000", "continue;back 20"), forwards);
    assert!(forwards.contains("stack: 4 "), "{forwards}");
    debug(&program, "3", "continue;back 1000").ends(0, "this is the start of the program");
}

/// The interpreter would take minutes over these ten billion steps.
#[test]
fn continue_runs_as_native_code() {
    let shown = state_after(&["-c", COUNTDOWN], "2000000000", "break 1:17;continue");
    assert!(shown.contains("before `1`") && shown.contains("stack: [0]"), "{shown}");
}

#[test]
fn breakpoints_are_listed_and_deleted_and_mistakes_are_explained() {
    let ran =
        debug(&[FIBONACCI], "3", "b 5;b 6;delete 5;break;b 99;b 3;b x;step -1;fly\u{1b};state now;delete;c");
    for wanted in [
        "no breakpoint at `01` at examples/fibonacci.txt:5:2",
        "the program has no line 99",
        "there is no command at 3",
        "expected LINE or LINE:COLUMN",
        "expected a number of steps",
        "`fly\\x1b` is no command",
        "`state` has no use for `now`",
        "the program has ended",
    ] {
        assert!(ran.stderr.contains(wanted), "{wanted}: {}", ran.stderr);
    }
    assert_eq!(ran.stdout, b"2\n");
}

#[test]
fn the_output_limit_counts_the_whole_run() {
    let ran = debug(&["-c", "1.wa.o1.a", "--max-output=5"], "", &"step 4;".repeat(9)).ends(0, "output limit");
    assert_eq!(ran.stdout, b"aaaaa");
}

#[test]
fn hash_shows_the_tape_or_stops_the_debugger() {
    let program = ["--lang=bf", "-c", "++>+++#+."];
    assert_eq!(pxem(&program, "").ok(), "\u{4}");
    let with_hash = [&program[..], &["--hash"]].concat();
    assert_eq!(crate::command::everywhere(&with_hash, "").ends(0, "2 [3]").stdout, [4]);
    assert!(state_after(&with_hash, "", "continue").contains("before `#`"));
}

/// Native code pauses at a poll, and the debugger takes over its state.
#[test]
#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
fn ctrl_c_returns_to_the_prompt() {
    use crate::system::{piped, read};

    let mut child = piped(&mut crate::command::command(["debug", "-c", "a.o0.t.w.m01.-.+.t.a"]));
    let mut commands = child.stdin.take().unwrap();
    commands.write_all(b"continue\nback 5\nstate\n").unwrap();
    drop(commands);
    assert_eq!(read(child.stdout.as_mut().unwrap(), 1), "a");
    // SAFETY: it takes no pointer.
    assert_eq!(unsafe { libc::kill(child.id() as i32, libc::SIGINT) }, 0);
    let output = child.wait_with_output().unwrap();
    let shown = String::from_utf8(output.stderr).unwrap();
    assert!(
        output.status.success() && shown.contains("interrupted") && !shown.contains("earlier point"),
        "{shown}"
    );
}

fn arguments(case: &Case, kind: &str, folder: &Folder) -> Vec<String> {
    let extension = case.extension(kind);
    let mut arguments = case.flags(extension);
    match &case.file {
        Some((name, contents)) => {
            let [name, contents] = [name, contents].map(|part| escaped(part.as_bytes()));
            arguments.extend([
                "--escapes".to_owned(),
                format!("--code={name}"),
                format!("--contents={contents}"),
            ]);
        }
        None => {
            arguments.push(folder.write(format!("program.{extension}"), &case.text).display().to_string())
        }
    }
    arguments
}

#[test]
fn on_generated_programs_going_back_agrees_with_going_forwards() {
    let folder = Folder::new();
    for (kind, generator) in GENERATORS {
        for seed in 0..25 {
            let mut case = generate(generator, seed);
            case.options.max_output = None;
            let Some((expected, _)) = case.interpret() else { continue };
            let arguments = arguments(&case, kind, &folder);
            let arguments: Vec<&str> = arguments.iter().map(String::as_str).collect();
            let ran = debug(&arguments, &case.input, "step 40;back 15;next;continue;back 30;continue");
            assert!(ran.stdout == expected.output, "{kind} {seed}");

            let forwards = state_after(&arguments, &case.input, "step 3");
            assert_eq!(state_after(&arguments, &case.input, "continue;back 9999999;step 3"), forwards);
        }
    }
}
