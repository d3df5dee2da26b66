//! Signals and timers: what is left when the command is killed, and what it inherits.

#![allow(unsafe_code)]

use std::io::{BufRead, BufReader, Read};
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command};

use crate::command::{ENGINES, Folder, command, finish};
use crate::system::{before_exec, piped, read, terminal};

/// Each prints `a` from inside the loop that then spins, so that native code holds it when the alarm rings.
const SPINNERS: [&[&str]; 4] = [
    &["-c", "1.wa.o1.w1.a1.a"],
    &["-c", "a.o~.e", "--contents=.c.w01.-.-.e.t.e.m.+.t.s.m.d.a"],
    &["--lang=pixiedust", "-c", "+.+\n++.*++....+\n+.\n+*+\n+*++"],
    &["--lang=sasm", "-c", "add 97, nop, put, jmp, fwd 1, add 1, rwd 1, jnz"],
];

fn send(child: &Child, signal: i32) {
    // SAFETY: it takes no pointer.
    assert_eq!(unsafe { libc::kill(child.id() as i32, signal) }, 0);
}

#[test]
fn output_reaches_a_pipe_while_the_program_spins_and_a_signal_ends_it_with_statistics() {
    for (program, signal) in
        SPINNERS.into_iter().zip([libc::SIGINT, libc::SIGTERM, libc::SIGHUP, libc::SIGTERM])
    {
        for engine in ENGINES {
            // A test that is started in the background may have been told to ignore it.
            // SAFETY: it takes no pointer.
            let heed = move || unsafe { (libc::signal(signal, libc::SIG_DFL) == libc::SIG_ERR).into() };
            let mut child = piped(before_exec(command(program), heed).args(engine).arg("--stats=json"));
            assert_eq!(read(child.stdout.as_mut().unwrap(), 1), "a");
            send(&child, signal);
            let output = child.wait_with_output().unwrap();
            let stats: serde_json::Value = serde_json::from_slice(&output.stderr).unwrap();
            assert_eq!((output.status.signal(), &output.stdout[..]), (Some(signal), &b""[..]));
            assert!(engine != ["--hot-threshold=0"] || stats["native_entries"].as_u64() > Some(0), "{stats}");
        }
    }
}

#[test]
fn output_that_is_flushed_on_the_way_is_neither_lost_nor_doubled() {
    /// Less than this never fills the buffer, so only the alarm can have sent it.
    const BUFFER: usize = 60 << 10;
    const FLUSHES: usize = 5;
    // It counts up for ever, and draws millions of random numbers between one number and the next.
    let code = "00.-.t1.w.m.n1.w~~.!~.!.r.a.m01.-.+.t1.a";
    for flag in ["--hot-threshold=3", "--profile"] {
        let mut child = piped(&mut command(["-c", code, flag]));
        let mut printed = Vec::new();
        for _ in 0..FLUSHES {
            let mut chunk = vec![0; BUFFER];
            let length = child.stdout.as_mut().unwrap().read(&mut chunk).unwrap();
            assert!(length > 0);
            printed.extend(&chunk[..length]);
        }
        send(&child, libc::SIGTERM);
        printed.extend(child.wait_with_output().unwrap().stdout);
        assert!(printed.len() < BUFFER);
        let counting = (0..).flat_map(|number: u32| number.to_string().into_bytes());
        assert_eq!(printed, counting.take(printed.len()).collect::<Vec<_>>());
    }
}

#[test]
fn a_signal_ends_a_wait_for_input_or_for_a_reader() {
    for code in ["a.o.i", ".wa.o.a"] {
        let mut child = piped(&mut command(["-c", code]));
        let _never_written = child.stdin.take();
        assert_eq!(read(child.stdout.as_mut().unwrap(), 1), "a");
        send(&child, libc::SIGTERM);
        assert_eq!(child.wait().unwrap().signal(), Some(libc::SIGTERM));
    }
}

#[test]
fn killing_bench_leaves_no_contender_and_no_folder() {
    for signal in [libc::SIGTERM, libc::SIGKILL] {
        let (folder, temporary) = (Folder::new(), Folder::new());
        let pipe = folder.path().join("pipe");
        assert!(std::process::Command::new("mkfifo").arg(&pipe).status().unwrap().success());
        let args = [
            "bench",
            "-c",
            "a",
            "--engine=jit",
            "--timeout=600",
            "--peer=slow=sh -c 'exec >pipe; echo; sleep 600 & wait'",
        ];
        let mut child = piped(command(args).current_dir(folder.path()).env("TMPDIR", temporary.path()));
        let mut from_peer = BufReader::new(std::fs::File::open(pipe).unwrap());
        from_peer.read_line(&mut String::new()).unwrap();
        send(&child, signal);
        assert_eq!(child.wait().unwrap().signal(), Some(signal));
        // The pipe ends when the last process that holds it has gone.
        assert_eq!(from_peer.read(&mut [0]).unwrap(), 0);
        assert_eq!(std::fs::read_dir(temporary.path()).unwrap().count(), 0);
    }
}

fn block_every_signal() -> i32 {
    // SAFETY: the set is filled before it is read.
    unsafe {
        let mut all: libc::sigset_t = std::mem::zeroed();
        libc::sigfillset(&mut all) | libc::sigprocmask(libc::SIG_BLOCK, &all, std::ptr::null_mut())
    }
}

/// With no room for a pending signal, the system refuses to make a timer.
fn refuse_timers() -> i32 {
    // SAFETY: the argument is a valid limit.
    unsafe { libc::setrlimit(libc::RLIMIT_SIGPENDING, &libc::rlimit { rlim_cur: 0, rlim_max: 0 }) }
}

#[test]
fn limits_and_flushing_need_neither_an_open_mask_nor_a_timer() {
    for hinder in [block_every_signal, refuse_timers] {
        for engine in ENGINES {
            let hindered =
                |flags: &[&str]| before_exec(command([&["-c", "abc.p.w.a"], engine, flags].concat()), hinder);
            assert_eq!(finish(&mut hindered(&["--max-output=1"]), "").ends(3, "--max-output").stdout, b"a");
            finish(&mut hindered(&["--timeout=0.2"]), "").ends(3, "--timeout");
            let mut child = piped(&mut hindered(&[]));
            assert_eq!(read(child.stdout.as_mut().unwrap(), 3), "abc");
            send(&child, libc::SIGTERM);
            assert_eq!(child.wait().unwrap().signal(), Some(libc::SIGTERM));
        }
    }
}

#[test]
fn a_parents_limit_on_processor_time_still_holds() {
    let limit = || {
        let [it_interval, it_value] = [0, 200_000].map(|tv_usec| libc::timeval { tv_sec: 0, tv_usec });
        // SAFETY: the timer is only read.
        unsafe {
            libc::setitimer(
                libc::ITIMER_VIRTUAL,
                &libc::itimerval { it_interval, it_value },
                std::ptr::null_mut(),
            )
        }
    };
    let status = before_exec(command(["-c", ".w.a", "--timeout=60"]), limit).status().unwrap();
    assert_eq!(status.signal(), Some(libc::SIGVTALRM));
}

#[test]
fn a_time_limit_puts_no_polls_into_the_code_and_still_names_the_loop() {
    let code = "+++[>+<-]>>+[>+<]";
    for engine in ["--engine=template", "--engine=jit"] {
        let ran = crate::command::pxem(&["--lang=bf", "-c", code, engine, "--timeout=0.5", "--dump=ir"], "");
        assert!(!ran.ends(3, "the loop from `[` at line 1, column 13").stderr.contains("poll"));
    }
}

#[test]
fn process_one_exits_with_the_status_of_the_signal_that_it_cannot_die_of() {
    const AS_PROCESS_ONE: [&str; 4] = ["--user", "--map-root-user", "--pid", "--fork"];
    if !Command::new("unshare").args(AS_PROCESS_ONE).arg("true").status().is_ok_and(|status| status.success())
    {
        return eprintln!("skipped, since this system makes no namespaces");
    }
    // The first spins, and the second waits to write.
    let long = "a".repeat(100_000);
    for args in [&["-c", "a.o.w.a"][..], &["explain", "-c", &long]] {
        let mut outer =
            piped(Command::new("unshare").args(AS_PROCESS_ONE).arg(env!("CARGO_BIN_EXE_pxem")).args(args));
        assert_eq!(read(outer.stdout.as_mut().unwrap(), 1), "a");
        let children = std::fs::read_to_string(format!("/proc/{0}/task/{0}/children", outer.id())).unwrap();
        // SAFETY: it takes no pointer.
        assert_eq!(unsafe { libc::kill(children.trim().parse().unwrap(), libc::SIGTERM) }, 0);
        assert_eq!(outer.wait().unwrap().code(), Some(128 + libc::SIGTERM));
    }
}

const QUICK_BENCH: [&str; 6] = ["bench", "-c", "a", "--engine=jit", "--runs=1", "--format=json"];

#[test]
fn bench_gets_the_status_of_its_children_whatever_it_inherits() {
    // SAFETY: it takes no pointer.
    let ignore = || unsafe { (libc::signal(libc::SIGCHLD, libc::SIG_IGN) == libc::SIG_ERR).into() };
    finish(&mut before_exec(command(QUICK_BENCH), ignore), "").ok();
}

#[test]
fn bench_repeats_a_run_during_which_it_was_stopped() {
    let folder = Folder::new();
    // Its second run is the timed one. That stops `bench` for longer than the time limit.
    let peer = "--peer=p=sh -c 'echo >>runs; [ $(wc -l <runs) != 2 ] || { kill -STOP $PPID; sleep 3; kill -CONT $PPID; sleep 1; }'";
    let json = folder.pxem(&[&QUICK_BENCH[..], &[peer, "--timeout=2"]].concat(), "").ok();
    assert_eq!(std::fs::read(folder.path().join("runs")).unwrap().len(), 3, "{json}");
}

#[test]
fn a_peer_that_reads_the_terminal_fails_and_does_not_hang_bench() {
    use std::os::fd::AsRawFd;

    let (_ours, theirs) = terminal();
    let descriptor = theirs.as_raw_fd();
    // SAFETY: neither takes a pointer.
    let take_terminal =
        move || unsafe { libc::setsid().min(0) | libc::ioctl(descriptor, libc::TIOCSCTTY, 0) };
    let mut bench = before_exec(command(QUICK_BENCH), take_terminal);
    finish(bench.arg("--peer=asks=sh -c 'read line </dev/tty'"), "")
        .ends(1, "these failed or disagree: asks");
}
