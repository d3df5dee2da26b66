//! Calling the `jit` engine's code, and preempting it: answering the alarm from a signal handler, so that
//! loops need no polls.
//!
//! A signal that lands in generated code finds Rust just as a helper would: no lock is held and nothing is
//! half done. So the handler may call what a poll would call. To end the run it drops the native frames,
//! which own nothing. The library installs no handler; the command does.

#![allow(unsafe_code)]
#![cfg_attr(not(unix), allow(dead_code))]

use std::cell::Cell;
use std::ffi::c_void;
use std::ops::Range;
use std::sync::atomic::{Ordering, compiler_fence};

/// Whether [`call`] uses Cranelift's convention for tail calls, so that generated code can jump from one
/// function to another. Elsewhere it uses C's, and each region returns to Rust.
pub const HAS_TAIL_CALLS: bool = cfg!(any(target_arch = "x86_64", target_arch = "aarch64"));
pub const IS_SUPPORTED: bool = HAS_TAIL_CALLS && cfg!(target_os = "linux");

/// What a signal handler needs to know of a call.
#[derive(Clone, Copy)]
pub struct Preemption<'a> {
    /// All the code that the call may reach.
    pub code: &'a [Range<usize>],
    /// Takes the context and the address that was interrupted, and returns whether the run must end.
    pub answer: unsafe fn(*mut c_void, usize) -> bool,
}

/// The stack pointer and the address with which a call returns. The assembly in [`call`] fills them in.
#[derive(Clone, Copy, Default)]
#[repr(C)]
struct WayBack {
    stack: usize,
    address: usize,
}

/// One call of generated code.
#[repr(C)]
struct Call<'a> {
    /// The assembly expects this first.
    way_back: WayBack,
    context: *mut c_void,
    preemption: Option<Preemption<'a>>,
}

// The call that this thread is in. It has a constant start and no destructor, so a signal handler may read it.
thread_local!(static CURRENT: Cell<*const Call<'static>> = const { Cell::new(std::ptr::null()) });

/// Calls the function at `entry`. The result means nothing if preemption has ended the run.
///
/// # Safety
///
/// The function must be safe to call with `context`, and so must `answer` be at any point in its `code`.
/// That code must hold no lock and own nothing, and must reach Rust only by calls that return to it.
#[inline]
pub unsafe fn call(entry: usize, context: *mut c_void, preemption: Option<Preemption<'_>>) -> i64 {
    let result: i64;
    let mut call = Call { way_back: WayBack::default(), context, preemption };
    let call = &raw mut call;
    // A handler may read the call as soon as it is current, so it must be whole by then.
    compiler_fence(Ordering::SeqCst);
    let outer = CURRENT.replace(call.cast());
    // SAFETY: the caller vouches for the function. Every register is saved here or given up, so it does no
    // harm that template code preserves none, or that an escape skips a region's epilogue.
    unsafe {
        std::cfg_select! {
            target_arch = "x86_64" => {
                std::arch::asm!(
                    "push rbx", "push rbp",
                    "mov [rsi], rsp", "lea rcx, [rip + 2f]", "mov [rsi + 8], rcx",
                    "call rax",
                    "2:", "pop rbp", "pop rbx",
                    inout("rax") entry => result, in("rdi") context, in("rsi") call,
                    out("r12") _, out("r13") _, out("r14") _, out("r15") _, clobber_abi("sysv64"),
                );
            }
            target_arch = "aarch64" => {
                std::arch::asm!(
                    "stp x19, x29, [sp, #-16]!",
                    "mov x9, sp", "adr x10, 2f", "stp x9, x10, [x1]",
                    "blr x0",
                    "2:", "ldp x19, x29, [sp], #16",
                    in("x0") entry, in("x1") call, inout("x2") context => result,
                    out("x20") _, out("x21") _, out("x22") _, out("x23") _, out("x24") _,
                    out("x25") _, out("x26") _, out("x27") _, out("x28") _, clobber_abi("C"),
                );
            }
            _ => {
                result = std::mem::transmute::<usize, unsafe extern "C" fn(*mut c_void) -> i64>(entry)(context);
            }
        }
    }
    CURRENT.set(outer);
    // Nor may its memory be used for something else before it has stopped being current.
    compiler_fence(Ordering::SeqCst);
    result
}

/// Where a signal found its thread.
#[derive(PartialEq, Eq)]
pub enum Found {
    /// The alarm has been answered.
    InGeneratedCode,
    /// In a helper of such code, so it is worth trying again soon.
    InHelper,
    Elsewhere,
}

/// Answers the alarm if this thread was in generated code.
///
/// # Safety
///
/// `interrupted` must be the context that the kernel gave the signal handler which calls this.
pub unsafe fn answer(interrupted: *mut c_void) -> Found {
    // SAFETY: it is null, or points into the frame of a `call` on this thread. That frame cannot end before the
    // handler does, and the fences in `call` see to it that it is whole for as long as it is current.
    let Some(call) = (unsafe { CURRENT.get().as_ref() }) else { return Found::Elsewhere };
    let Some(Preemption { code, answer }) = call.preemption else { return Found::Elsewhere };
    // SAFETY: the caller vouches for the context.
    let Some([stack, address]) = (unsafe { registers(interrupted) }) else { return Found::Elsewhere };
    // SAFETY: both registers are in that context, which is the handler's to read and change. `answer` is called
    // only at a point in `code`, for which the caller of `call` has vouched. The assembly has filled in the way
    // back before any of that code runs, and takes no register but the stack pointer to have been preserved.
    unsafe {
        if !code.iter().any(|addresses| addresses.contains(&*address)) {
            return Found::InHelper;
        }
        let must_end = answer(call.context, *address);
        if must_end {
            // The kernel resumes the thread with these, as if the generated code had returned.
            *stack = call.way_back.stack;
            *address = call.way_back.address;
        }
    }
    Found::InGeneratedCode
}

/// Says whether it caught generated code. It serves our tests, and is no part of the library's API.
///
/// # Safety
///
/// `interrupted` must be the context that the kernel gave the signal handler which calls this.
pub unsafe fn preempt_for_tests(interrupted: *mut c_void) -> bool {
    // SAFETY: the caller vouches for the context.
    unsafe { answer(interrupted) == Found::InGeneratedCode }
}

/// Where the stack pointer and the program counter are saved.
///
/// # Safety
///
/// See [`answer`].
#[allow(unused_variables, reason = "not every system uses it")]
unsafe fn registers(interrupted: *mut c_void) -> Option<[*mut usize; 2]> {
    std::cfg_select! {
        all(target_os = "linux", target_arch = "x86_64") => {
            // SAFETY: the context that the kernel gives a handler is a `ucontext_t`, which nothing else is using.
            let saved = unsafe { &raw mut (*interrupted.cast::<libc::ucontext_t>()).uc_mcontext.gregs };
            Some([libc::REG_RSP, libc::REG_RIP].map(|index| saved.cast::<usize>().wrapping_add(index as usize)))
        }
        all(target_os = "linux", target_arch = "aarch64") => {
            // SAFETY: the context that the kernel gives a handler is a `ucontext_t`, which nothing else is using.
            let saved = unsafe { &mut (*interrupted.cast::<libc::ucontext_t>()).uc_mcontext };
            Some([&raw mut saved.sp, &raw mut saved.pc].map(|register| register.cast()))
        }
        _ => { None }
    }
}
