//! What the engine asks of the operating system, beyond Rust's own library.

#![allow(unsafe_code)]

use std::thread::JoinHandle;

use super::{Stop, probe};

/// In a browser, all runs on the one thread of a Worker.
pub const HAS_THREADS: bool = !cfg!(target_arch = "wasm32");

#[cfg(target_os = "linux")]
fn current_core() -> Option<usize> {
    // SAFETY: it takes no arguments.
    usize::try_from(unsafe { libc::sched_getcpu() }).ok()
}

/// The cores that this thread may use, but for the one that it runs on.
#[cfg(target_os = "linux")]
fn other_cores() -> Option<libc::cpu_set_t> {
    // SAFETY: all zeros are an empty set, the size is the set's, and the core is within it.
    unsafe {
        let mut cores: libc::cpu_set_t = std::mem::zeroed();
        let current = current_core().filter(|&core| core < 8 * size_of_val(&cores))?;
        (libc::sched_getaffinity(0, size_of_val(&cores), &mut cores) == 0).then_some(())?;
        libc::CPU_CLR(current, &mut cores);
        Some(cores)
    }
}

/// Whether this thread is known to be held to one core, or to be the only one.
pub fn is_pinned() -> bool {
    std::cfg_select! {
        // SAFETY: it only reads the set.
        target_os = "linux" => { other_cores().is_some_and(|cores| unsafe { libc::CPU_COUNT(&cores) } == 0) }
        _ => { !HAS_THREADS }
    }
}

/// Keeps a thread off the core that this one runs on. Linux may otherwise queue it behind this one
/// until its next tick, which is longer than most compilations take. It does nothing if that core is
/// the one last `avoided`.
#[cfg(target_os = "linux")]
pub fn keep_apart(thread: &JoinHandle<()>, avoided: &mut Option<usize>) {
    use std::os::unix::thread::JoinHandleExt;

    let core = current_core();
    if std::mem::replace(avoided, core) != core
        && let Some(cores) = other_cores()
    {
        // SAFETY: the size is the set's, and a handle keeps its thread's id valid.
        unsafe { libc::pthread_setaffinity_np(thread.as_pthread_t() as _, size_of_val(&cores), &cores) };
    }
}

#[cfg(not(target_os = "linux"))]
pub fn keep_apart(_: &JoinHandle<()>, _: &mut Option<usize>) {}

/// Whether something such as `ulimit -v` caps this process's memory.
#[cfg(unix)]
pub fn is_capped() -> bool {
    [libc::RLIMIT_AS, libc::RLIMIT_DATA].into_iter().any(|resource| {
        let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
        // SAFETY: it only fills in `limit`.
        unsafe { libc::getrlimit(resource, &mut limit) };
        limit.rlim_cur != libc::RLIM_INFINITY
    })
}

#[cfg(not(unix))]
pub fn is_capped() -> bool {
    true
}

/// Like [`probe`], for a modest amount that is only in doubt under a cap. Mapping memory just to
/// unmap it again interrupts every other thread.
pub fn probe_if_capped(bytes: usize) -> Result<(), Stop> {
    if is_capped() { probe(bytes) } else { Ok(()) }
}

/// Keeps glibc from giving so many freed bytes back to the system, only to ask for them again. It
/// goes by the largest block that it has seen freed, up to a limit.
pub fn keep_freed_memory(bytes: usize) {
    _ = probe(bytes.min(16 << 20));
}

/// Moves to a new stack of this size for the work, unless half as much is left of this one.
#[cfg_attr(target_arch = "wasm32", allow(unused_variables))]
pub fn with_stack<T>(bytes: usize, work: impl FnOnce() -> T) -> T {
    std::cfg_select! {
        // The playground is linked with a stack that is large enough.
        target_arch = "wasm32" => { work() }
        _ => { stacker::maybe_grow(bytes / 2, bytes, work) }
    }
}

/// The bytes of machine stack below the caller.
pub fn remaining_stack() -> usize {
    std::cfg_select! {
        // Calls in generated code take none there.
        target_arch = "wasm32" => { usize::MAX }
        _ => { stacker::remaining_stack().or_else(remaining_main_stack).unwrap_or(0) }
    }
}

/// The C library finds the main thread's stack through /proc, which a chroot may lack. The kernel puts
/// the program's name at the top of that stack.
#[cfg(target_os = "linux")]
fn remaining_main_stack() -> Option<usize> {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: the first only fills in `limit`, and the second reads what the kernel passed.
    let top = unsafe {
        libc::getrlimit(libc::RLIMIT_STACK, &mut limit);
        libc::getauxval(libc::AT_EXECFN) as usize + libc::PATH_MAX as usize
    };
    let used = top.checked_sub((&raw const limit).addr())?;
    (limit.rlim_cur.min(64 << 20) as usize).checked_sub(used)
}

#[cfg(not(target_os = "linux"))]
fn remaining_main_stack() -> Option<usize> {
    None
}

/// Under a cap, keeps glibc from reserving 64 MiB of address space for each thread's heap. That is for a
/// whole process to decide, so only the command calls it.
pub fn share_one_heap_if_capped() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    if is_capped() {
        // SAFETY: it takes no pointer.
        unsafe { libc::mallopt(libc::M_ARENA_MAX, 1) };
    }
}

/// On aarch64, new code is safe to run only once every core has emptied its pipeline. cranelift-jit asks Linux for
/// that with `membarrier`, and panics if a filter refuses. So this asks first.
pub fn check_code_can_be_published() -> std::io::Result<()> {
    #[cfg(all(target_os = "linux", target_arch = "aarch64"))]
    {
        const ALL_PROCESSES: libc::c_int = 1;
        const REGISTER_FOR_THIS_PROCESS: libc::c_int = 64;
        // SAFETY: it takes no pointer.
        let succeeds = |command: libc::c_int| unsafe { libc::syscall(libc::SYS_membarrier, command, 0) } == 0;
        // Kernels before 4.16 have only the slow kind.
        let is_old = || std::io::Error::last_os_error().raw_os_error() == Some(libc::EINVAL);
        if !(succeeds(REGISTER_FOR_THIS_PROCESS) || is_old() && succeeds(ALL_PROCESSES)) {
            return Err(std::io::Error::last_os_error());
        }
    }
    Ok(())
}
