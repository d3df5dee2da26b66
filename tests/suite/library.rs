//! The library, as an embedder uses it.

use std::io::{self, Read, Write};
use std::panic::{self, AssertUnwindSafe};
use std::thread;

use pxem::{Cells, Engine, Error, ErrorKind, Options, Pass, Program, Runner};

const FIB: &str = include_str!("../../examples/fibonacci.txt");

fn runner(program: &Program, engine: Engine, disabled: &[Pass]) -> Runner {
    let mut options = Options::default();
    (options.engine, options.hot_threshold, options.disabled) = (engine, Some(0), disabled.to_vec());
    program.prepare(&options)
}

fn output(runner: &Runner, input: &str) -> String {
    let mut output = Vec::new();
    runner.run(input.as_bytes(), &mut output).unwrap();
    String::from_utf8(output).unwrap()
}

#[test]
fn code_is_compiled_once_and_state_starts_afresh() {
    let runner = runner(&Program::listing(FIB).unwrap(), Engine::Jit, &[]);
    let stats = [(); 3].map(|()| runner.run(&b"15 "[..], io::sink()).unwrap());
    assert!(stats[0].regions > 0 && stats[2].regions == 0 && stats[2].native_entries > 0, "{stats:?}");

    let counter = self::runner(&Program::pixiedust("*++ *. *. .*++....+\n++ *.").unwrap(), Engine::Jit, &[]);
    assert_eq!([output(&counter, ""), output(&counter, "")], ["a", "a"]);
}

#[test]
fn many_short_runs_earn_a_compilation() {
    let runner = Program::listing(FIB).unwrap().prepare(&Options::default());
    assert!((0..100_000).any(|_| runner.run(&b"5 "[..], io::sink()).unwrap().native_entries > 0));
}

#[test]
fn threads_share_a_runner() {
    fn is_shareable<T: Send + Sync + 'static>() {}
    is_shareable::<(Program, Runner, Error)>();
    let runner = &runner(&Program::listing(FIB).unwrap(), Engine::Jit, &[]);
    thread::scope(|scope| {
        for (input, answer) in [("20", "6765\n"), ("21", "10946\n"), ("22", "17711\n"), ("23", "28657\n")] {
            scope.spawn(move || (0..50).for_each(|_| assert_eq!(output(runner, input), answer)));
        }
    });
}

#[test]
fn a_small_stack_is_enough() {
    let deep = || {
        let program = Program::pxem("._.e.n", ".c.w01.-.-.e01.-.+.t.s.m.d.a").unwrap();
        [Engine::Jit, Engine::Baseline, Engine::Interp]
            .map(|engine| output(&runner(&program, engine, &[]), "300000"))
    };
    for size in [32 << 10, 128 << 10] {
        assert_eq!(
            thread::Builder::new().stack_size(size).spawn(deep).unwrap().join().unwrap(),
            ["300000"; 3]
        );
    }
}

/// Works for so many calls, and then fails or panics.
struct Flaky(usize, bool);

impl Flaky {
    fn call(&mut self, length: usize) -> io::Result<usize> {
        match (self.0.checked_sub(1), self.1) {
            (Some(left), _) => self.0 = left,
            (None, true) => panic::resume_unwind(Box::new("flaky")),
            (None, false) => return Err(io::ErrorKind::ConnectionReset.into()),
        }
        Ok(length)
    }
}

impl Read for Flaky {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        buffer.fill(b'x');
        self.call(buffer.len())
    }
}

impl Write for Flaky {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.call(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn streams_that_fail_or_panic_harm_nothing() {
    let cats = [
        Program::pxem(".i.c01.-.+.w.o.i.c01.-.+.a", ""),
        Program::pixiedust(include_str!("../../examples/cat.dust")),
    ];
    for cat in cats.map(Result::unwrap) {
        for (engine, disabled) in [
            (Engine::Jit, &[][..]),
            (Engine::Jit, &[Pass::InlineIo]),
            (Engine::Baseline, &[]),
            (Engine::Interp, &[]),
        ] {
            let runner = runner(&cat, engine, disabled);
            for (reads, writes) in [(2, 99), (99, 2)] {
                let error = runner.run(Flaky(reads, false), Flaky(writes, false)).unwrap_err();
                assert_eq!(
                    (error.kind(), error.io_error().unwrap().kind()),
                    (ErrorKind::Io, io::ErrorKind::ConnectionReset)
                );
                let run = AssertUnwindSafe(|| runner.run(Flaky(reads, true), Flaky(writes, true)));
                assert_eq!(panic::catch_unwind(run).unwrap_err().downcast_ref(), Some(&"flaky"));
                assert_eq!(output(&runner, "still fine"), "still fine");
            }
        }
    }
}

#[test]
fn so_do_streams_that_are_called_from_beneath_native_code() {
    const WRITES: usize = 20;
    // A helper does `.p`, and delivers the buffer itself when that is full.
    let printer = Program::pxem("._.c.t.w.f.p.m01.-.-.c.t.a", "x".repeat(100)).unwrap();
    let runner = runner(&printer, Engine::Jit, &[]);
    let input = b"100000";
    runner.run(&input[..], io::sink()).unwrap();

    // Far more is written than native code is entered or left, so nearly every write has its frames above it.
    let mut counter = Flaky(usize::MAX, false);
    let stats = runner.run(&input[..], &mut counter).unwrap();
    assert!(usize::MAX - counter.0 > 5 * WRITES, "{}", usize::MAX - counter.0);
    assert!(stats.native_entries < 5 && stats.interpreted_steps < 500, "{stats:?}");

    for writes in WRITES..WRITES + 5 {
        let error = runner.run(&input[..], Flaky(writes, false)).unwrap_err();
        assert_eq!(error.io_error().unwrap().kind(), io::ErrorKind::ConnectionReset);
        let run = AssertUnwindSafe(|| runner.run(&input[..], Flaky(writes, true)));
        assert_eq!(panic::catch_unwind(run).unwrap_err().downcast_ref(), Some(&"flaky"));
    }
    assert_eq!(output(&runner, "2"), "x".repeat(200));
}

#[test]
fn errors_are_typed_and_placed() {
    let error = Program::pixiedust("++.*+\n ++ ?").unwrap_err();
    let place = error.place().unwrap();
    assert_eq!((error.kind(), place.line(), place.column()), (ErrorKind::Load, Some(2), 5));

    let mut options = Options::default();
    (options.max_depth, options.max_memory) = (5, 4096);
    for (name, kind) in [(".e", ErrorKind::Depth), (".w11.a", ErrorKind::Memory), ("._", ErrorKind::Runtime)]
    {
        let error =
            Program::pxem(name, ".e").unwrap().prepare(&options).run(io::empty(), io::sink()).unwrap_err();
        assert_eq!(error.kind(), kind);
    }
}

#[test]
fn one_seed_gives_one_output() {
    let dice = Program::pxem("d.t.m.w06.-.r.n~~.!.c.!.c.!.c.!.r.n.m01.-.-.c.t.a", "").unwrap();
    let roll = |engine, seed| {
        let mut options = Options::default();
        (options.engine, options.seed, options.cells, options.hot_threshold) =
            (engine, seed, Cells::Big, Some(0));
        output(&dice.prepare(&options), "")
    };
    assert!(
        [Engine::Jit, Engine::Baseline]
            .iter()
            .all(|&engine| roll(engine, Some(1)) == roll(Engine::Interp, Some(1)))
    );
    assert!(
        roll(Engine::Jit, Some(1)) != roll(Engine::Jit, Some(2))
            && roll(Engine::Jit, None) != roll(Engine::Jit, None)
    );
}

#[test]
fn pixiedust_keeps_the_order_of_its_two_streams() {
    struct Shared<'a>(&'a std::cell::RefCell<Vec<u8>>);
    impl Write for Shared<'_> {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            self.0.borrow_mut().write(bytes)
        }
        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }
    let program = Program::pixiedust("+.\n++ *+\n*. *+ *+\n*++ ++ ++ .*+\n.+ ++ .*++\n+**").unwrap();
    for engine in [Engine::Jit, Engine::Baseline, Engine::Interp] {
        let both = Default::default();
        runner(&program, engine, &[]).run_with_stderr(&b"abcdef"[..], Shared(&both), Shared(&both)).unwrap();
        assert_eq!(both.into_inner(), b"abcdef");
    }
}

#[test]
fn the_output_limit_stops_a_program_that_then_spins_in_silence() {
    let (mut options, mut output) = (Options::default(), Vec::new());
    options.max_output = Some(2);
    let error = Program::pxem("abc.p.w.a", "")
        .unwrap()
        .prepare(&options)
        .run(std::io::empty(), &mut output)
        .unwrap_err();
    assert_eq!((error.kind(), &output[..]), (ErrorKind::Output, &b"ab"[..]));
}
