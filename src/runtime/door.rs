//! How one piece of native code finds the next.
//!
//! All native code of the `jit` engine is entered in one way: the machine's state is put in the context,
//! the context is pointed at a [`Door`], and the door's code is jumped to. So a region can go on to another
//! region or to template code, and template code to a region, without returning to Rust. The engine
//! connects them by filling in doors, and never has to patch code.
//!
//! A *link* is an exit of a region that can go on in this way. Each exit has an [`ExitSlot`], with a door in it:
//!
//! ```text
//!   region A                  A's slot for exit 2             region B
//!     ...                       count        17
//!   exit 2:                     open_until   2048
//!     store the state           door.code    ---------------> start: go to the entry that the door names
//!     if count < open_until     door.entry   1                entry 0: ...
//!       count += 1              door.exits   B's slots        entry 1: load the state
//!       jump through the door                                   ...
//!     else return 2 to Rust
//! ```
//!
//! Template code keeps no slots. It finds its doors in a table that has an element for each op.

/// A place in a program: an op, and the *mode* in which it is reached.
///
/// A mode is the part of a machine's state that native code takes for granted and never tests, such as
/// which end of Pxem's stack is the top. Most languages have only mode 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[repr(transparent)]
pub struct Spot(pub u32);

impl Spot {
    /// The mode is in the low bits, and the op above them.
    pub const MODE_BITS: u32 = 3;

    #[inline]
    pub fn new(pc: usize, mode: u8) -> Self {
        Self((pc as u32) << Self::MODE_BITS | u32::from(mode))
    }

    #[inline]
    pub fn pc(self) -> usize {
        (self.0 >> Self::MODE_BITS) as usize
    }

    #[inline]
    pub fn mode(self) -> u8 {
        (self.0 % (1 << Self::MODE_BITS)) as u8
    }
}

impl From<usize> for Spot {
    #[inline]
    fn from(pc: usize) -> Self {
        Self::new(pc, 0)
    }
}

/// One way into native code.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Door {
    /// The address of a function that takes the context.
    pub code: usize,
    /// Where that function is to start: the number of a region's entry, or the address of a template.
    pub entry: usize,
    /// The address of the region's [`ExitSlot`]s.
    pub exits: usize,
    /// The index of the region, or [`Self::TEMPLATE`].
    pub region: u32,
    pub spot: Spot,
}

impl Door {
    /// Stands in place of a region's index, in a door to template code.
    pub const TEMPLATE: u32 = u32::MAX;
}

/// One exit of one region.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct ExitSlot {
    /// How often it has been taken.
    pub count: u64,
    /// A link goes through its door for as long as the count is below this, and else returns to Rust.
    /// So the engine gets a turn now and then, and can close a link at any time.
    pub open_until: u64,
    pub door: Door,
}

impl ExitSlot {
    /// A value of `open_until` that no count is below.
    pub const CLOSED: u64 = 0;
}
