//! The functions that page/module.ts calls. They only move bytes between JavaScript and `pxem`.

use std::cell::RefCell;
use std::io::{self, Write};

use pxem::__Playground as Playground;

#[link(wasm_import_module = "pxem")]
unsafe extern "C" {
    /// Copies the bytes of a channel, whose length [`answer`] has been told, to this address.
    fn receive(channel: Channel, to: *mut u8);
    /// Copies these bytes, and appends them to a channel.
    fn send(channel: Channel, from: *const u8, length: usize);
}

/// page/module.ts has the same numbers.
#[derive(Clone, Copy)]
#[repr(u32)]
enum Channel {
    Input = 0,
    Output = 1,
    Errors = 2,
    /// A request comes in here, and its reply goes out.
    Messages = 3,
}

impl Channel {
    /// # Safety
    ///
    /// The channel must hold no more than `length` bytes.
    unsafe fn read(self, length: usize) -> Vec<u8> {
        let mut bytes = vec![0; length];
        // SAFETY: the caller vouches that they fit.
        unsafe { receive(self, bytes.as_mut_ptr()) };
        bytes
    }
}

impl Write for Channel {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        // SAFETY: JavaScript reads only those bytes.
        unsafe { send(*self, bytes.as_ptr(), bytes.len()) };
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

thread_local!(static PLAYGROUND: RefCell<Playground> = RefCell::default());

/// # Safety
///
/// The two lengths must be those of what the channels hold.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn answer(request_length: usize, input_length: usize) {
    // SAFETY: the caller vouches for the length.
    let request = unsafe { Channel::Messages.read(request_length) };
    // SAFETY: likewise.
    let input = unsafe { Channel::Input.read(input_length) };
    let reply = PLAYGROUND.with_borrow_mut(|playground| {
        playground.answer(&request, input, &mut Channel::Output, &mut Channel::Errors)
    });
    _ = Channel::Messages.write(reply.as_bytes());
}
