//! What is left when the command is killed.

#![allow(unsafe_code)]

use std::io::{BufRead, BufReader, Read};
use std::os::unix::process::ExitStatusExt;
use std::process::Child;

use crate::command::{ENGINES, Folder, command};
use crate::system::{before_exec, piped, read};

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
    let code = "._.c.t.w.m.n1.w~~.!.c.+.r.a.m01.-.-.c.t.a";
    for flag in ["--hot-threshold=3", "--profile"] {
        let ran = crate::command::pxem(&["-c", code, flag], "1500").ends(0, "");
        assert_eq!(
            ran.stdout,
            (1..=1500).rev().map(|number| number.to_string()).collect::<String>().as_bytes()
        );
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
