//! The command among pipes, terminals and hostile hosts.

#![allow(unsafe_code)]

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::fd::FromRawFd;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::ptr::null_mut;

use crate::command::{ENGINES, Folder, command, finish};

/// Ends a test that would otherwise hang.
pub const SAFETY_NET: &str = "--timeout=60";

pub fn piped(command: &mut Command) -> Child {
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
}

pub fn read(stream: &mut impl Read, length: usize) -> String {
    let mut bytes = vec![0; length];
    stream.read_exact(&mut bytes).unwrap();
    String::from_utf8(bytes).unwrap()
}

/// Our end of a new terminal, and the program's.
pub fn terminal() -> (File, File) {
    let (mut ours, mut theirs) = (0, 0);
    // SAFETY: `openpty` fills in two new descriptors, which the files then own.
    unsafe {
        assert_eq!(libc::openpty(&mut ours, &mut theirs, null_mut(), null_mut(), null_mut()), 0);
        (File::from_raw_fd(ours), File::from_raw_fd(theirs))
    }
}

pub fn before_exec(mut command: Command, call: impl Fn() -> i32 + Send + Sync + 'static) -> Command {
    // SAFETY: the callers make only system calls, which are safe between fork and exec.
    unsafe { command.pre_exec(move || if call() == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }) };
    command
}

fn capped(args: &[&str], bytes: u64) -> Command {
    // SAFETY: the argument is a valid limit.
    before_exec(command(args), move || unsafe {
        libc::setrlimit(libc::RLIMIT_AS, &libc::rlimit { rlim_cur: bytes, rlim_max: bytes })
    })
}

#[test]
fn a_lowering_that_outgrows_the_address_space_is_refused() {
    let folder = Folder::new();
    for (name, piece) in
        [("a.silos", "a=b+c*2\n"), ("a.fourier", "1{1}{2}"), ("a.cb", "R+1?0"), ("a.woe", "| |\n")]
    {
        let path = folder.write(name, piece.repeat(400_000));
        for megabytes in [40, 80] {
            let ran = finish(&mut capped(&[path.to_str().unwrap()], megabytes << 20), "");
            ran.ends(3, "the system refused the memory to load the program");
        }
    }
}

#[test]
fn a_name_may_start_with_a_dash() {
    let folder = Folder::new();
    folder.write("-x.p", "");
    assert_eq!(
        [&["-x.p"][..], &["run", "-x.p"], &["-x.p", "--seed=1"]].map(|args| folder.pxem(args, "").ok()),
        ["-x"; 3]
    );
}

#[test]
fn a_prompt_appears_before_the_program_waits() {
    for engine in ENGINES {
        let mut child = piped(command(["-c", "n? .p._.c.!.n", SAFETY_NET]).args(engine));
        assert_eq!(read(child.stdout.as_mut().unwrap(), 3), "n? ");
        child.stdin.take().unwrap().write_all(b"12\n").unwrap();
        assert_eq!(child.wait_with_output().unwrap().stdout, b"144");
    }
}

#[test]
fn a_terminal_shows_output_while_the_program_spins() {
    for program in [&["-c", "a.o.w.a"][..], &["--lang=pixiedust", "-c", "++.*++....+\n+.\n+*+"]] {
        for engine in ENGINES {
            let (mut ours, theirs) = terminal();
            let mut child = command(program).args(engine).arg(SAFETY_NET).stdout(theirs).spawn().unwrap();
            assert_eq!(read(&mut ours, 1), "a");
            child.kill().unwrap();
            assert_eq!(child.wait().unwrap().code(), None, "it should still have been running");
        }
    }
}

#[test]
fn colour_needs_a_terminal_and_no_objection() {
    for (no_colour, start) in [("", "\x1b[1m\x1b"), ("1", "error")] {
        let (mut ours, theirs) = terminal();
        let kept_open = theirs.try_clone().unwrap();
        command(["-c", ".a"])
            .env("NO_COLOR", no_colour)
            .env("TERM", "xterm")
            .stderr(theirs)
            .status()
            .unwrap();
        assert_eq!(read(&mut ours, 5), start);
        drop(kept_open);
    }
}

#[test]
fn a_closed_pipe_ends_the_run_quietly() {
    for engine in ENGINES {
        let mut child = piped(command(["-c", ".wy.o.a", SAFETY_NET]).args(engine));
        assert_eq!(read(&mut child.stdout.take().unwrap(), 3), "yyy");
        let output = child.wait_with_output().unwrap();
        assert_eq!((output.status.code(), &output.stderr[..]), (Some(0), &b""[..]));
    }
}

#[test]
fn a_trace_ends_with_its_pipe_or_its_timeout() {
    let mut child = piped(&mut command(["-c", ".w1.a", "--trace", SAFETY_NET]));
    assert_eq!(read(&mut child.stderr.take().unwrap(), 4), "`.w`");
    assert_eq!(child.wait().unwrap().code(), Some(0));
    let mut never_read = piped(&mut command(["-c", ".w1.a", "--trace", "--timeout=0.2"]));
    assert_eq!(never_read.wait().unwrap().code(), Some(3));
}

#[test]
fn a_failed_write_or_read_is_an_error() {
    let full = || File::options().write(true).open("/dev/full").unwrap();
    for args in [&["-c", "a.o"][..], &["-c", ".wy.o.a"], &["explain", "-c", "a.o"], &["--help"]] {
        finish(command(args).stdout(full()), "").ends(1, "cannot write the output");
    }
    let output = command(["-c", "a.o.i"]).stdin(File::open("/").unwrap()).output().unwrap();
    assert_eq!((output.status.code(), &output.stdout[..]), (Some(1), &b"a"[..]));
}

#[test]
fn the_timeout_holds_while_a_stream_blocks() {
    for code in ["a.o.i", ".wa.o.a"] {
        let mut child = piped(&mut command(["-c", code, "--timeout=0.2"]));
        let _never_written = child.stdin.take();
        assert_eq!(child.wait().unwrap().code(), Some(3));
        assert_eq!(read(child.stdout.as_mut().unwrap(), 1), "a");
    }
}

#[test]
fn a_timeout_while_waiting_for_input_still_gives_the_page() {
    let mut child = piped(&mut command(["explore", "-c", ".i", "--timeout=0.1", "--out=-"]));
    let _never_written = child.stdin.take();
    let output = child.wait_with_output().unwrap();
    assert!(output.status.code() == Some(3) && output.stdout.ends_with(b"</html>\n"));
}

#[test]
fn an_endless_source_is_refused() {
    finish(&mut command(["/dev/zero"]), "").ends(2, "larger than 64 MiB");
}

#[test]
fn programs_run_under_a_cap_on_address_space() {
    for (file, input, output) in
        [("examples/fibonacci.txt", "25", "75025\n"), ("benches/workloads/dust-far.dust", "9", "9")]
    {
        let ran = finish(&mut capped(&[file, "--hot-threshold=0", "--log-jit", SAFETY_NET], 1 << 30), input);
        assert_eq!(ran.ends(0, "compiled").stdout, output.as_bytes());
    }
}

#[test]
fn a_failed_allocation_is_a_limit() {
    for program in [
        &["-c", "a.o1.w11.e.a"][..],
        &["-c", "a.o.e", "--contents=.e", "--max-depth=999999999"],
        &["-c", "a.o~~.!.c.!.c.!.c.!1.w.c.c.+1.a", "--cells=big"],
        &["--lang=pixiedust", "-c", "++.*++....+\n+.\n*. *. .*+\n*++ ** ** .*+............\n+*+"],
    ] {
        assert_eq!(finish(&mut capped(program, 150 << 20), "").ends(3, "refused more memory").stdout, b"a");
    }
}

#[test]
fn a_large_source_is_run_or_refused_under_a_cap() {
    let folder = Folder::new();
    let source = folder.write("long.txt", "a.s".repeat(4_000_000));
    let run = |args: &[&str]| finish(capped(args, 180 << 20).arg(&source), "");
    for engine in ENGINES {
        assert_eq!(run(&[&["run"], engine].concat()).ok(), "");
    }
    run(&["explain"]).ends(3, "refused the memory");
}

#[test]
fn a_host_that_forbids_generated_code_gets_one_warning_and_the_interpreter() {
    use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_JSET, BPF_LD, BPF_RET, BPF_W};
    let step = |code: u32, k: u32, jf| libc::sock_filter { code: code as u16, jt: 0, jf, k };
    // Refuses an `mprotect` that asks for execution. The loads read the call's number and third argument.
    let filter = [
        step(BPF_LD | BPF_W | BPF_ABS, 0, 0),
        step(BPF_JMP | BPF_JEQ, libc::SYS_mprotect as u32, 3),
        step(BPF_LD | BPF_W | BPF_ABS, 32, 0),
        step(BPF_JMP | BPF_JSET, libc::PROT_EXEC as u32, 1),
        step(BPF_RET, libc::SECCOMP_RET_ERRNO | libc::EPERM as u32, 0),
        step(BPF_RET, libc::SECCOMP_RET_ALLOW, 0),
    ];
    let forbid = move || {
        let program = libc::sock_fprog { len: filter.len() as u16, filter: filter.as_ptr().cast_mut() };
        // SAFETY: `program` points to a filter that outlives the call.
        unsafe {
            libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0)
                | libc::prctl(libc::PR_SET_SECCOMP, libc::SECCOMP_MODE_FILTER, &program)
        }
    };
    for engine in ["--hot-threshold=0", "--engine=baseline"] {
        for (file, start) in [("examples/fibonacci.txt", "6765"), ("examples/stars.dust", "✨\n✨✨")] {
            let ran = finish(&mut before_exec(command([file, engine]), forbid), "20")
                .ends(0, "cannot run generated code");
            assert!(ran.stderr.lines().count() == 1 && ran.stdout.starts_with(start.as_bytes()), "{ran:?}");
        }
    }
}

#[test]
fn the_perf_map_names_the_loops() {
    let mut child = piped(&mut command(["examples/collatz.txt", "--perf-map", "--hot-threshold=3"]));
    let path = format!("/tmp/perf-{}.map", child.id());
    child.stdin.take().unwrap().write_all(b"27").unwrap();
    assert!(child.wait().unwrap().success());
    let map = fs::read_to_string(&path).unwrap();
    fs::remove_file(path).unwrap();
    assert!(map.lines().next().unwrap().ends_with("in the name [template 1]"), "{map}");
    let fields: Vec<&str> = map.lines().nth(1).unwrap().splitn(3, ' ').collect();
    assert!(fields[..2].iter().all(|field| u64::from_str_radix(field, 16).is_ok_and(|number| number > 0)));
    assert!(
        fields[2].starts_with("loop `.z` at examples/collatz.txt:2:7") && map.contains("[region 1]\n"),
        "{map}"
    );
}

#[test]
fn no_two_regions_in_the_perf_map_share_an_address() {
    // Each inner loop is compiled, and later replaced by the loop around it.
    let code = format!("{}{}", "+++++[>+++++[>+++++[>+++++[.-]<-]<-]<-]".repeat(6), "+[.+]");
    let mut child = piped(&mut command(["--lang=bf", "-c", &code, "--perf-map", "--hot-threshold=3"]));
    let path = format!("/tmp/perf-{}.map", child.id());
    assert!(child.wait().unwrap().success());
    let map = fs::read_to_string(&path).unwrap();
    fs::remove_file(path).unwrap();
    let starts: std::collections::BTreeSet<_> = map.lines().map(|line| line.split(' ').next()).collect();
    assert!(starts.len() > 12 && starts.len() == map.lines().count(), "{map}");
}

#[test]
fn a_script_runs_by_its_first_line() {
    use std::os::unix::fs::PermissionsExt;

    let folder = Folder::new();
    let first_line = format!("#!/usr/bin/env -S {} --lang bf --cells 16", env!("CARGO_BIN_EXE_pxem"));
    let script = folder.write("script", format!("{first_line}\n,+."));
    fs::set_permissions(&script, fs::Permissions::from_mode(0o755)).unwrap();
    // Another test's child may hold the file open for a moment, so a copy is run.
    let mut shell = Command::new("sh");
    shell.args(["-c", "cp script copy && ./copy"]).current_dir(folder.path());
    assert_eq!(finish(&mut shell, "a").ok(), "b");
}

#[test]
fn running_under_perf_writes_no_map_unasked() {
    let mut child =
        piped(command(["examples/collatz.txt", "--hot-threshold=3"]).env("PERF_BUILDID_DIR", "."));
    let path = format!("/tmp/perf-{}.map", child.id());
    let _ = fs::remove_file(&path);
    child.stdin.take().unwrap().write_all(b"27").unwrap();
    assert!(child.wait().unwrap().success() && !fs::exists(path).unwrap());
}

#[test]
fn a_standard_stream_that_is_closed_or_the_wrong_way_round_is_an_error() {
    for (descriptor, message) in [(0, "cannot read the input"), (1, "cannot write the output")] {
        // SAFETY: it takes no pointer.
        finish(&mut before_exec(command(["-c", "a.o.i"]), move || unsafe { libc::close(descriptor) }), "")
            .ends(1, message);
    }
    for args in [&["-c", ".i"][..], &["generate"]] {
        let output = command(args).stdin(File::create("/dev/null").unwrap()).output().unwrap();
        assert_eq!(output.status.code(), Some(1));
    }
}

#[test]
fn a_stream_that_would_block_is_waited_for() {
    // SAFETY: it takes no pointer.
    let unblock = || unsafe {
        libc::fcntl(0, libc::F_SETFL, libc::O_NONBLOCK) | libc::fcntl(1, libc::F_SETFL, libc::O_NONBLOCK)
    };
    let mut child = piped(&mut before_exec(command(["-c", "?.o._.c.wa.o01.-.-.c.a", SAFETY_NET]), unblock));
    assert_eq!(read(child.stdout.as_mut().unwrap(), 1), "?");
    std::thread::sleep(std::time::Duration::from_millis(50));
    child.stdin.take().unwrap().write_all(b"3000000").unwrap();
    std::thread::sleep(std::time::Duration::from_millis(50));
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stdout.len()), (Some(0), 3_000_000));
}

#[test]
fn a_diagnostic_starts_on_a_line_of_its_own() {
    // SAFETY: it takes no pointer.
    let ran = finish(&mut before_exec(command(["-c", "Hi.p.a"]), || unsafe { libc::dup2(1, 2) - 2 }), "");
    assert!(ran.stdout.starts_with(b"Hi\nerror: "), "{ran:?}");
}

/// The C library finds the main thread's stack by opening a file in /proc, which it cannot do without a spare descriptor.
#[test]
fn recursion_stays_native_where_proc_cannot_be_read() {
    let mut child = piped(&mut command([
        "-c",
        "?.o._.e.n",
        "--contents=.c02.-.x01.-.-.e.t01.-.-.e.m.+.t.s.m00.a",
        "--hot-threshold=9",
        "--stats",
    ]));
    assert_eq!(read(child.stdout.as_mut().unwrap(), 1), "?");
    let limit = libc::rlimit { rlim_cur: 3, rlim_max: 3 };
    // SAFETY: the argument is a valid limit.
    assert_eq!(unsafe { libc::prlimit(child.id() as i32, libc::RLIMIT_NOFILE, &limit, null_mut()) }, 0);
    child.stdin.take().unwrap().write_all(b"24").unwrap();
    let stats = String::from_utf8(child.wait_with_output().unwrap().stderr).unwrap();
    assert!(stats.contains("  done") && !stats.contains("call-depth"), "{stats}");
}
