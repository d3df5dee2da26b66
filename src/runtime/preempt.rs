//! Asynchronous preemption: answering the alarm from a signal handler, so that loops need no polls.
//!
//! A signal that lands in generated code finds Rust just as a helper would: no lock is held and nothing is
//! half done. So the handler may call what a poll would call. To end the run it drops the native frames,
//! which own nothing. The library installs no handler; the command does.

#![allow(unsafe_code)]
#![cfg_attr(not(unix), allow(dead_code))]

use std::cell::Cell;
use std::ffi::c_void;
use std::ops::Range;

pub const IS_SUPPORTED: bool =
    cfg!(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64")));

/// One call of generated code.
#[repr(C)]
struct Call {
    /// The stack pointer and the address at which it returns.
    way_back: [usize; 2],
    code: Range<usize>,
    context: *mut c_void,
    /// Returns whether the run must end.
    answer: unsafe fn(*mut c_void) -> bool,
}

thread_local!(static CURRENT: Cell<*const Call> = const { Cell::new(std::ptr::null()) });

/// Calls the C function at the start of `code`. The result means nothing if `answer` has ended the run.
///
/// # Safety
///
/// The function must be safe to call with `context`, and so must `answer` be at any point in `code`.
#[inline]
pub unsafe fn call(
    code: Range<usize>,
    context: *mut c_void,
    answer: Option<unsafe fn(*mut c_void) -> bool>,
) -> i64 {
    let entry = code.start;
    let Some(answer) = answer.filter(|_| IS_SUPPORTED) else {
        // SAFETY: the caller vouches for the function.
        return unsafe {
            std::mem::transmute::<usize, unsafe extern "C" fn(*mut c_void) -> i64>(entry)(context)
        };
    };
    let result: i64;
    let mut call = Call { way_back: [0; 2], code, context, answer };
    let call = &raw mut call;
    let outer = CURRENT.replace(call);
    // SAFETY: the caller vouches for the function. Every register that it should preserve is saved here or
    // given up, so it does no harm that an escape skips its epilogue.
    unsafe {
        std::cfg_select! {
            target_arch = "x86_64" => {
                std::arch::asm!(
                    "push rbx", "push rbp",
                    "mov [rsi], rsp", "lea rcx, [rip + 2f]", "mov [rsi + 8], rcx",
                    "call rax",
                    "2:", "pop rbp", "pop rbx",
                    inout("rax") entry => result, in("rdi") context, in("rsi") call,
                    out("r12") _, out("r13") _, out("r14") _, out("r15") _, clobber_abi("C"),
                );
            }
            target_arch = "aarch64" => {
                std::arch::asm!(
                    "stp x19, x29, [sp, #-16]!",
                    "mov x9, sp", "adr x10, 2f", "stp x9, x10, [x1]",
                    "blr x2",
                    "2:", "ldp x19, x29, [sp], #16",
                    inout("x0") context => result, in("x1") call, in("x2") entry,
                    out("x20") _, out("x21") _, out("x22") _, out("x23") _, out("x24") _,
                    out("x25") _, out("x26") _, out("x27") _, out("x28") _, clobber_abi("C"),
                );
            }
            _ => {
                result = unreachable!("preemption is not supported here");
            }
        }
    }
    CURRENT.set(outer);
    result
}

/// Where a signal found its thread.
#[derive(PartialEq, Eq)]
pub enum Found {
    /// The alarm has been answered.
    InRegion,
    /// In a helper of generated code, so it is worth trying again soon.
    Nearby,
    Elsewhere,
}

/// Answers the alarm if this thread was in optimised code.
///
/// # Safety
///
/// `interrupted` must be the context that the kernel gave the signal handler which calls this.
pub unsafe fn answer(interrupted: *mut c_void) -> Found {
    // SAFETY: `call` keeps what `CURRENT` points to alive, and its caller has vouched for `answer`.
    unsafe {
        let (Some(call), Some([stack, address])) = (CURRENT.get().as_ref(), registers(interrupted)) else {
            return Found::Elsewhere;
        };
        if !call.code.contains(&*address) {
            return Found::Nearby;
        }
        if (call.answer)(call.context) {
            [*stack, *address] = call.way_back;
        }
    }
    Found::InRegion
}

/// Says whether it caught optimised code. It serves our tests, and is no part of the library's API.
///
/// # Safety
///
/// `interrupted` must be the context that the kernel gave the signal handler which calls this.
pub unsafe fn preempt_for_tests(interrupted: *mut c_void) -> bool {
    // SAFETY: the caller vouches for the context.
    unsafe { answer(interrupted) == Found::InRegion }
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
            // SAFETY: the caller vouches for the pointer.
            let saved = unsafe { &raw mut (*interrupted.cast::<libc::ucontext_t>()).uc_mcontext.gregs };
            Some([libc::REG_RSP, libc::REG_RIP].map(|index| saved.cast::<usize>().wrapping_add(index as usize)))
        }
        all(target_os = "linux", target_arch = "aarch64") => {
            // SAFETY: the caller vouches for the pointer.
            let saved = unsafe { &mut (*interrupted.cast::<libc::ucontext_t>()).uc_mcontext };
            Some([&raw mut saved.sp, &raw mut saved.pc].map(|register| register.cast()))
        }
        _ => { None }
    }
}
