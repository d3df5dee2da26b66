//! How long the `jit` engine backs off. Where native code does not help, profiling and compiling only
//! slow the program down, so the interpreter goes on for a while unwatched. All lengths are in steps.

/// The program is taken to be in cold code when so many steps have found nothing hot, and it is still
/// coming to ops that have not run before.
pub const PATIENCE: u64 = 32_000;
/// For a program that is too near its memory limit to enter native code.
pub const NEAR_A_LIMIT: u64 = 8000;

/// The `patience` then doubles, so that a loop of any length is in the end watched whole.
pub fn in_cold_code(patience: &mut u64) -> u64 {
    4 * std::mem::replace(patience, 2 * *patience)
}

/// For a program that must `wait` before it may compile in the foreground. A sample makes the profile.
pub fn before_first_region(wait: u64) -> u64 {
    wait / 4 * 3
}

/// For an exit to get memory or input, from a region of so many `ops`. It costs as much as several rounds
/// of a short loop, which may need it in every round. A long loop would lose more by a round in the interpreter.
pub fn after_service(ops: usize) -> u64 {
    if ops <= 64 { 32 } else { 0 }
}

/// For an exit that compiling cannot cure, which has been taken `count` times at this `cost`. One that
/// is rare or cheap is not worth much interpreting.
pub fn after_exit(count: u64, cost: u64) -> u64 {
    (count.min(1000) * cost / 2).min(16_000)
}

/// For the last of so many `regions` to have come with no native code running between them. Each
/// compilation disturbs the program a little, which is a waste if its loops end before their code comes.
pub fn after_unused(regions: u64, steps_so_far: u64) -> u64 {
    if regions > 8 { steps_so_far / 2 } else { 0 }
}
