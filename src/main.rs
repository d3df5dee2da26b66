//! The `pxem` command.

fn main() -> std::process::ExitCode {
    pxem::__main()
}
