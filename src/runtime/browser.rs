//! What the WebAssembly build asks of JavaScript. playground/src/module.ts supplies it.

#![allow(unsafe_code)]

/// The machine stack that we count on. A browser does not say how much it has, and a Worker's may be only 500 KiB.
pub const STACK: usize = 448 << 10;

#[link(wasm_import_module = "pxem")]
unsafe extern "C" {
    /// The time since the Worker started.
    pub safe fn seconds() -> f64;
    pub safe fn random_bits() -> u32;
    /// Instantiates a module with our memory and our table of functions, and puts its function `entry` in
    /// that table. Returns the index there, or 0 if the browser has refused the module.
    fn install(module: *const u8, length: usize) -> usize;
    /// Empties that element of the table.
    pub fn uninstall(index: usize);
}

/// To Rust, an index into the table is the address of a function.
pub fn install_module(module: &[u8]) -> Option<usize> {
    // SAFETY: JavaScript reads only those bytes, and runs none of the module's code.
    let index = unsafe { install(module.as_ptr(), module.len()) };
    (index != 0).then_some(index)
}
