//! What the back end for WebAssembly needs of the module that it runs in.

/// The IR's addresses have 64 bits, and get them by sign extension. So none may reach 2 GiB.
const MAX_MEMORY: u32 = (2 << 30) - (64 << 10);
/// The optimiser recurses.
const STACK: u32 = 2 << 20;

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    // Each region's entry is added to the table of functions.
    println!("cargo::rustc-link-arg=--export-table");
    println!("cargo::rustc-link-arg=--growable-table");
    println!("cargo::rustc-link-arg=--max-memory={MAX_MEMORY}");
    // With the stack first, running out of it is a trap, and no address of data is small.
    println!("cargo::rustc-link-arg=--stack-first");
    println!("cargo::rustc-link-arg=-zstack-size={STACK}");
}
