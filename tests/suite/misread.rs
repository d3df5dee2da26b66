//! Files and arguments that could be misread, and tools that could mislead.

use crate::command::{Folder, everywhere, pxem};

#[test]
fn a_misread_file_keeps_its_meaning_and_draws_a_warning() {
    let folder = Folder::new();
    for (name, source, flag, output, warning) in [
        ("marker.txt", ".f.p\n__EOF__ \nHi", "--seed=1", "", "has a space beside it"),
        ("pasted.txt", "Hi.p    greet\n.p", "--seed=1", "Hi    greet", "the listing has no tabs"),
        ("indented.txt", "1.w\n    a.p\n00.-.a", "--seed=1", "    a", "the listing has no tabs"),
        ("octal.txt", r"\0101.p", "--escapes", "\x081", "use --escapes=echo"),
        ("prog.pxem", "Hi.p", "--seed=1", "prog", "use --lang listing"),
        ("prog.v2.pxem", "Hi.p", "--seed=1", "2gorp", "use --lang listing"),
        ("Hi.p.b", "+.", "--seed=1", "Hi", "use --lang brainfuck"),
    ] {
        folder.write(name, source);
        assert_eq!(folder.pxem(&[name, flag], "").ends(0, warning).stdout, output.as_bytes());
        assert_eq!(folder.pxem(&[name, flag, "--no-warnings"], "").ok(), output);
        folder.pxem(&["check", name, "--escapes"], "").ends(0, warning);
    }
    pxem(&["-c", r"\0101.p", "--escapes"], "").ends(0, "use --escapes=echo");
    assert_eq!(pxem(&["-c", r"\0101\102\0.p", "--escapes=echo"], "").ok(), "AB\0");
}

const BRAINFUCK: &str = "++++++++[>+++++++++<-]>.";

#[test]
fn a_program_in_another_language_keeps_its_meaning_and_draws_a_warning() {
    let folder = Folder::new();
    let commented = format!("See esolangs.org\r\n{BRAINFUCK}[-]>++++[<++++++++>-]<\r\n");
    let utf16: Vec<u8> = format!("\u{feff}{BRAINFUCK}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for (name, source, output, advice) in [
        ("hi.txt", BRAINFUCK.as_bytes(), "", "--lang brainfuck"),
        ("commented.txt", commented.as_bytes(), "S", "--lang brainfuck"),
        ("hi", BRAINFUCK.as_bytes(), "", "--lang brainfuck"),
        ("wide", &utf16, "", "--lang brainfuck"),
        ("hi.en.bf", BRAINFUCK.as_bytes(), "", "--lang brainfuck"),
        ("cat.txt", b",[.,]\n", "", "--lang brainfuck"),
        ("hi.sesos", b"add 72, put\n", "", "--lang sasm"),
        ("sesos.txt", b"set numout ; decimal\nadd 72\nput\n", "", "--lang sasm"),
        ("sesos.b", b"add 72, put\n", "", "--lang sasm"),
        ("dust.txt", b"++ .*+..+...*\n", "", "--lang pixiedust"),
        ("script", b"#!/usr/bin/env pxem\n.c\n", "", "in its first line with --lang"),
    ] {
        folder.write(name, source);
        let ran = folder.pxem(&[name], "").ends(0, advice);
        assert_eq!(
            (&ran.stdout[..], ran.stderr.matches("warning").count()),
            (output.as_bytes(), 1),
            "{name}"
        );
        assert_eq!(folder.pxem(&[name, "--no-warnings"], "").ok(), output);
        for command in ["check", "explain"] {
            assert!(folder.pxem(&[command, name], "").stderr.contains(advice), "{command} {name}");
        }
    }
    pxem(&["-c", BRAINFUCK], "").ends(0, "--lang brainfuck");
    pxem(&["-"], BRAINFUCK).ends(0, "--lang brainfuck");
    assert_eq!(pxem(&["-c", BRAINFUCK, "--lang=pxem"], "").ok(), "");
    assert_eq!(pxem(&["-c", BRAINFUCK, "--lang=bf"], "").ok(), "H");
    assert_eq!(pxem(&["-c", "add 72, put", "--lang=sesos"], "").ok(), "H");
}

#[test]
fn a_program_that_prints_another_language_draws_no_warning() {
    for text in [BRAINFUCK, &BRAINFUCK.repeat(40), "add 72, put\n", "++ .*+..+...*\n"] {
        for language in ["--lang=pxem", "--lang=pixiedust", "--lang=sasm", "--lang=sbin", "--lang=brainfuck"]
        {
            let folder = Folder::new();
            let extension = match &language["--lang=".len()..] {
                "pxem" => "txt",
                other => other,
            };
            let name = format!("made.{extension}");
            folder.write(&name, pxem(&["generate", language], text).stdout);
            assert_eq!(folder.pxem(&[&name], "").ok(), text);
        }
        let explained = pxem(&["explain", "--lang=pxem", "-c", text], "").ok();
        assert_eq!(pxem(&["-", "--escapes"], explained).ok(), "");
    }
}

#[test]
fn text_that_is_saved_as_a_sesos_binary_draws_a_warning() {
    let folder = Folder::new();
    for (source, advice) in [
        ("0000000: 2845ae ac56 (E..V\n", "`xxd -r`"),
        ("\u{feff}00000000: 58 X\r\n", "`xxd -r`"),
        ("2845aeac56\n", "`xxd -r -p`"),
        ("set mask\nadd 72, put\n", "--lang sasm"),
    ] {
        folder.write("a.sbin", source);
        let ran = folder.pxem(&["explain", "a.sbin"], "");
        assert!(ran.stderr.starts_with("warning") && ran.stderr.contains(advice), "{}", ran.stderr);
    }
    assert_eq!(pxem(&["--lang=sbin", "--escapes", "-c", r"\x58"], "cat").ok(), "cat");
    pxem(&["--lang=sbin", "--escapes", "-c", r"\x5"], "").ends(2, "two hex digits");
}

#[test]
fn a_line_of_input_that_is_almost_a_number_draws_one_warning() {
    let args = ["--lang=sasm", "-c", "set numin, set numout, get, put, get, put, get, put"];
    for (input, advice) in [("12 5\n3\n4x\n", "`12 5` is no number"), ("\u{feff}12\n3\n", "byte-order mark")]
    {
        let ran = everywhere(&args, input).ends(0, advice);
        assert_eq!((&ran.stdout[..], ran.stderr.matches("warning").count()), (&b"0\n3\n0\n"[..], 1));
        assert_eq!(pxem(&[&args[..], &["--no-warnings"]].concat(), input).ok(), "0\n3\n0\n");
    }
    assert_eq!(everywhere(&args, "\nend\n3").ok(), "0\n0\n3\n");
}

#[test]
fn a_first_line_for_the_shell_is_skipped_and_counted() {
    const SCRIPT_LINE: &str = "#!/usr/bin/env -S pxem --lang x.y,z\r\n";
    for (language, program, faulty) in [
        ("--lang=listing", "H.p", "00.-1.$"),
        ("--lang=pixiedust", "++ .*+..+...*", "x"),
        ("--lang=sasm", "add\u{a0}72,\u{2003}put", "x"),
        ("--lang=brainfuck", BRAINFUCK, "]"),
    ] {
        let script = format!("{SCRIPT_LINE}{program}");
        assert_eq!(pxem(&["-", language], &script).ok(), "H");
        assert!(!pxem(&["explain", "-", language], &script).ok().contains("env"));
        assert!(pxem(&["-", language], format!("{SCRIPT_LINE}{faulty}")).stderr.contains("line 2"));
    }
    let scattered = pxem(&["scatter", "-", "--width=1"], "#!/bin/a.b\n+ .").ok();
    assert_eq!(scattered, "#!/bin/a.b\n+.\n");
}

#[test]
fn a_listing_that_means_to_print_a_first_line_for_the_shell_does() {
    assert_eq!(pxem(&["-"], "#!/bin/sh\n.p").ok(), "#!/bin/sh");
    let line = "#!/usr/bin/env pxem";
    assert_eq!(
        pxem(&["-", "--escapes"], pxem(&["explain", "-c", &format!("{line}.p")], "").stdout).ok(),
        line
    );
    assert_eq!(pxem(&["-"], pxem(&["generate"], line).stdout).ok(), line);
    assert_eq!(pxem(&["-c", ".f.p", "--contents", line], "").ok(), line);
}

#[test]
fn what_the_tools_write_draws_no_warning() {
    let long = " ".repeat(300);
    for text in [
        "__EOF__ ",
        " __EOF__ x\n",
        "  a  b\n",
        "\x00123\x1f0",
        "a.p  word.w\n  b ",
        &long,
        &format!("{long}\n "),
    ] {
        let listing = pxem(&["generate"], text).stdout;
        assert_eq!([pxem(&["-"], &listing).ok(), pxem(&["check", "-"], &listing).ok()], [text, ""]);
        let explained = pxem(
            &["explain", "--escapes", "-c", &crate::command::escaped(format!("{text}.d.f").as_bytes())],
            "",
        )
        .ok();
        let checked = pxem(&["check", "-", "--escapes", "--no-windows-note"], &explained).stderr;
        assert!(!["space", "digits"].iter().any(|word| checked.contains(word)), "{explained}{checked}");
    }
}

#[test]
fn check_points_out_spaces_that_cannot_be_seen() {
    pxem(&["check", "-"], "a.p \n  \nb \tmeant\n\t.p")
        .ends(0, "line 1, column 4")
        .ends(0, "this line holds only spaces");
    assert_eq!(pxem(&["check", "-"], "b \tmeant\n.p").ok(), "");
}

#[test]
fn a_file_is_not_taken_for_a_flag() {
    let folder = Folder::new();
    folder.write("-c.pxe", "");
    assert_eq!(folder.pxem(&["--seed", "1", "-c.pxe"], "").ok(), "-c");
    assert!(folder.pxem(&["explain", "-c.pxe"], "").ok().starts_with("-c\t"));
    assert_eq!(folder.pxem(&["-c", "-c.pxe"], "").ok(), "-c");
}

#[test]
fn a_dash_is_standard_input() {
    let folder = Folder::new();
    assert_eq!(
        folder.pxem(&["pack", "-"], pxem(&["generate", "-"], "Hi").stdout).ok().trim(),
        "./Hi.pxe".replace('/', std::path::MAIN_SEPARATOR_STR)
    );
    assert_eq!(pxem(&["explain", "-"], ".c").ok(), ".c\tcopy the top\n");
    assert_eq!(pxem(&["scatter", "-", "--width=1"], "+.").ok(), "+.\n");
    assert_eq!(pxem(&["-c", ".f.p", "--contents-file=-"], "Hi").ok(), "Hi");
    pxem(&["-", "--lang=pxem"], "").ends(2, "has no name");
    #[cfg(target_os = "linux")]
    pxem(&["/dev/stdin"], "Hi.p").ends(0, "use `-`");
}

#[test]
fn a_comment_is_explained_as_one() {
    assert_eq!(
        pxem(&["explain", "-c", "XX.znote.aHi.p"], "").ok().lines().next(),
        Some("XX.znote.a\ta comment: this loop is never entered")
    );
    assert!(
        pxem(&["explain", "-c", ".i.c.c.znote.a"], "")
            .ok()
            .contains("never entered, unless the stack is empty")
    );
    assert!(pxem(&["explain", "-c", ".c.c.z._.n.d.a"], "").ok().contains("\n\t._\tread a number\n"));
    assert!(!pxem(&["explain", "-c", "XY.znote.a"], "").ok().contains("comment"));
}

#[cfg(unix)]
#[test]
fn printf_reads_an_answer_as_the_program() {
    let name = "-7.%1%s\\\x011";
    let answer = pxem(&["explain", "--markdown", "-c", name], "").ok();
    let spelling = answer.split("```\n").nth(1).unwrap().trim_end();
    assert_eq!(std::process::Command::new("printf").arg(spelling).output().unwrap().stdout, name.as_bytes());
}

#[test]
fn windows_gets_one_note_and_findings_are_capped() {
    let note = pxem(&["check", "-c", "a?b*.p"], "").stderr;
    assert!(note.starts_with("note: ") && note.matches("Windows").count() == 1, "{note}");
    assert_eq!(pxem(&["check", "-c", "a?b*.p", "--no-windows-note"], "").ok(), "");
    pxem(&["check", "-c", &"語".repeat(100)], "")
        .ends(0, "cannot be saved on Linux: it is too long: 306 bytes");
    let many =
        pxem(&["check", "-"], ".i00.-.$.s".repeat(100_000) + ".a").ends(2, "more findings than these 50");
    assert!(many.stderr.len() < 30_000 && many.stderr.starts_with("error: this `.a`"));
}

#[test]
fn the_command_line_helps() {
    pxem(&["rnu", "examples/hello.txt"], "").ends(2, "a similar subcommand exists: 'run'");
    pxem(&["launch", "examples/hello.txt"], "").ends(2, "unrecognized subcommand 'launch'");
    for command in ["run", "bench", "explore", "help"] {
        let args = [command, "-h"];
        assert!(
            pxem(&args[..if command == "help" { 1 } else { 2 }], "")
                .ok()
                .lines()
                .all(|line| line.len() <= 80)
        );
    }
    let script = pxem(&["completions", "bash"], "").ok();
    assert!(script.split("opts=").nth(2).unwrap().lines().next().unwrap().contains("--hot-threshold"));
}

#[test]
fn a_seed_gives_the_numbers_that_it_always_has() {
    assert_eq!(everywhere(&["-c", "~.r.n .o~.r.n .o~.r.n", "--seed=1"], "").ok(), "102 94 12");
    let big = everywhere(
        &["-c", "~.r.n .o~~.!.c.!.c.!.c.!.c.!.r.n .o~~.!.c.!.c.!.r.n", "--seed=1", "--cells=big"],
        "",
    );
    assert_eq!(
        big.ok(),
        "102 14121899515182266818633775417975163228506181679275272271582921220237 37511871583279288"
    );
    assert_eq!(
        pxem(&["scatter", "-", "--seed=1", "--width=30"], "++.*+..+...\n+.*").ok(),
        "  + +   .* +. .+    . .   .\n         +          .*\n"
    );
}

#[test]
fn an_error_shows_the_same_state_on_every_engine() {
    everywhere(&["-c", "a.c.s00.-b.$.s.s.sxyz"], "")
        .ends(1, "the stack, with its top last, is [97'a' 0 98'b']");
    let ran = everywhere(&["--lang=pixiedust", "-c", "*. .+ .*+.....+\n**. ++ .+ +.\n*. +. .*+"], "");
    let store = ["--lang=pixiedust", "--disable=inline-memory", "-c", "*+. ** ** .*+\n*. *. ++"];
    everywhere(&store, "").ends(1, "pointer=-1");
    ran.ends(1, "the registers in use are b=0 c=0 d=65'A' test=0 pointer=0");
}

#[test]
fn output_stops_exactly_at_its_limit() {
    for program in [
        &["-c", ".wa.o.a"][..],
        &["--lang=pixiedust", "-c", "+.\n++.*++....+\n+*+"],
        &["--lang=sasm", "-c", "add 97, nop, put, jnz"],
    ] {
        assert_eq!(
            everywhere(&[program, &["--max-output=100001"]].concat(), "").ends(3, "--max-output").stdout,
            [b'a'; 100_001]
        );
    }
    assert_eq!(everywhere(&["-c", "abc.p", "--max-output=3"], "").ok(), "abc");
}

#[test]
fn unused_pxem_contents_are_not_taken_for_fourier() {
    let folder = Folder::new();
    folder.write("a.p.pxe", "h~h.o.!.d");
    assert_eq!(folder.pxem(&["a.p.pxe"], "").ok(), "a");
    folder.write("a.p.pxe", "7~h`h.`ho");
    folder.pxem(&["a.p.pxe"], "").ends(0, "--lang fourier");
}
