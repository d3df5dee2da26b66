//! What the WebAssembly build asks of JavaScript. playground/page/module.ts supplies it.

#![allow(unsafe_code)]

#[link(wasm_import_module = "pxem")]
unsafe extern "C" {
    /// The time since the Worker started.
    pub safe fn seconds() -> f64;
    pub safe fn random_bits() -> u32;
    /// Instantiates a module with our memory and our table of functions, and puts its function `entry` in
    /// that table. Returns the index there, or 0 if the browser has refused the module.
    fn install(module: *const u8, length: usize) -> usize;
    /// Empties that element of the table.
    fn uninstall(index: usize);
}

/// A module whose entry is in our table. Dropping it frees that element.
pub struct Installed(usize);

impl Installed {
    /// `None` if the browser refuses it.
    pub fn new(module: &[u8]) -> Option<Self> {
        // SAFETY: JavaScript reads only those bytes, and runs none of the module's code.
        let index = unsafe { install(module.as_ptr(), module.len()) };
        (index != 0).then(|| Self(index))
    }

    /// To Rust, an index into the table is the address of a function.
    pub fn index(&self) -> usize {
        self.0
    }
}

impl Drop for Installed {
    fn drop(&mut self) {
        // SAFETY: the element is this module's, and none that Rust's own function pointers use.
        unsafe { uninstall(self.0) }
    }
}
