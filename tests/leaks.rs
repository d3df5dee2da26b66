//! Compiling again and again takes no more memory, and leaves no thread. This has a process of its own, to measure it.

#![cfg(target_os = "linux")]

use pxem::{Cells, Engine, Options, Program};

/// Address space and resident memory, in pages.
fn memory() -> [u64; 2] {
    let statm = std::fs::read_to_string("/proc/self/statm").unwrap();
    let mut fields = statm.split(' ').map(|field| field.parse().unwrap());
    [(); 2].map(|()| fields.next().unwrap())
}

fn cycle(round: usize) {
    let mut options = Options::default();
    options.hot_threshold = Some(0);
    options.engine = if round.is_multiple_of(5) { Engine::Baseline } else { Engine::Jit };
    options.cells = if round.is_multiple_of(3) { Cells::Big } else { Cells::Int32 };
    let program = match round % 4 {
        0 => Program::pixiedust("*. *. .*++....+\n++ *."),
        _ => Program::pxem("~~.!.c.!.c.!.c.!.e.n", ".c.+"),
    };
    assert!(program.unwrap().prepare(&options).run(std::io::empty(), std::io::sink()).unwrap().regions > 0);
}

/// It is no test of its own, since those run side by side and would disturb each other's counts.
fn a_runner_takes_its_thread_with_it() {
    let compilers = || {
        let names = std::fs::read_dir("/proc/self/task")
            .unwrap()
            .filter_map(|task| std::fs::read(task.ok()?.path().join("comm")).ok());
        names.filter(|name| name.starts_with(b"pxem compiler")).count()
    };
    let runner = Program::pxem("._.c.t.w.m.r.s.m01.-.-.c.t.a", "").unwrap().prepare(&Options::default());
    let run = |input: &str| runner.run(input.as_bytes(), std::io::sink()).unwrap();
    assert_eq!((run("1").regions, compilers()), (0, 0));
    assert!((0..100_000).any(|_| run("9000").native_entries > 0), "the loop was never compiled");
    assert_eq!(compilers(), usize::from(std::thread::available_parallelism().unwrap().get() > 1));
    drop(runner);
    // A thread that has been joined may be listed for a moment longer.
    assert!((0..10_000).any(|_| compilers() == 0));
}

#[test]
fn ten_thousand_cycles_keep_memory_flat() {
    a_runner_takes_its_thread_with_it();
    (0..500).for_each(cycle);
    let before = memory();
    (0..10_000).for_each(cycle);
    // Leaked code would cost a page for each cycle.
    assert!(
        memory().iter().zip(before).all(|(&after, before)| after < before + 1000),
        "{before:?} grew to {:?}",
        memory()
    );
}
