//! The `pxem` command.

fn main() -> std::process::ExitCode {
    pxem::__main()
}

/// Before `main`, Rust opens /dev/null in place of a closed standard stream, so that a closed input would
/// count as empty and output would vanish. This runs first, and opens it the wrong way round: using it then fails.
#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
#[used]
#[unsafe(link_section = ".init_array")]
static KEEP_CLOSED_STREAMS_UNUSABLE: extern "C" fn() = {
    extern "C" fn keep() {
        for (descriptor, mode) in [(0, libc::O_WRONLY), (1, libc::O_RDONLY)] {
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
