//! The `pxem` command.

// Rust's own start reads /proc to find the stack's guard page, which takes a tenth of a tiny program's run.
#![cfg_attr(all(target_os = "linux", target_env = "gnu"), no_main)]
#![cfg_attr(target_os = "linux", allow(unsafe_code))]

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
fn main() -> std::process::ExitCode {
    pxem::__main()
}

/// It does what matters of Rust's start: a closed pipe becomes an error, and a panic becomes status 101.
/// With glibc, Rust finds the arguments by itself.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[unsafe(no_mangle)]
extern "C" fn main() -> std::ffi::c_int {
    // SAFETY: it installs no handler.
    unsafe { libc::signal(libc::SIGPIPE, libc::SIG_IGN) };
    let code = std::panic::catch_unwind(pxem::__main).ok();
    // An `ExitCode` can only be compared. `exit` flushes Rust's standard output, as returning would not.
    std::process::exit((0..=u8::MAX).find(|&status| code == Some(status.into())).map_or(101, Into::into))
}

/// The next file to be opened would take the place of a closed standard stream, and Rust's start would put
/// /dev/null there, so that a closed input would count as empty and output would vanish. This runs first, and
/// opens /dev/null the wrong way round: using it then fails. Only diagnostics are let vanish.
#[cfg(target_os = "linux")]
#[used]
#[unsafe(link_section = ".init_array")]
static KEEP_CLOSED_STREAMS_UNUSABLE: extern "C" fn() = {
    extern "C" fn keep() {
        for (descriptor, mode) in [(0, libc::O_WRONLY), (1, libc::O_RDONLY), (2, libc::O_RDWR)] {
            // SAFETY: the path ends in a NUL, and `open` takes the lowest descriptor, which is the closed one.
            unsafe {
                if libc::fcntl(descriptor, libc::F_GETFD) < 0 {
                    libc::open(c"/dev/null".as_ptr(), mode);
                }
            }
        }
    }
    keep
};
