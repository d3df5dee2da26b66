//! Why a run ends early.

use super::{Error, ErrorKind, Limits, Place};

/// The register machine refuses a product, a quotient or a power of more bytes, which would take many seconds.
pub const MAX_OPERATION: usize = 16 << 20;

/// The cheap form of an [`Error`], which the engines pass around while they run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    /// The program did something that its language forbids.
    Fault(&'static str),
    Memory,
    Allocation,
    /// See [`MAX_OPERATION`].
    HugeInteger,
    Depth,
    Timeout,
    /// The command has caught a signal.
    Interrupted,
    /// A stream failed. [`Io`](super::Io) holds the details.
    Io,
}

impl Stop {
    pub const DIVISION_BY_ZERO: Self = Self::Fault("division by zero");

    /// `place` is where the program stood. Timeouts and I/O errors leave it out, because there it
    /// is an accident of timing on which the engines would not agree. `calls_are` is how the language speaks
    /// of its calls.
    pub fn into_error(self, limits: &Limits, calls_are: &str, place: impl FnOnce() -> Place) -> Error {
        match self {
            Self::Fault(message) => Error::new(ErrorKind::Runtime, message).at(place()),
            Self::Memory => {
                let message = format!("the memory limit of {} was reached", size(limits.max_memory));
                Error::new(ErrorKind::Memory, message).at(place()).with_help("raise it with --max-memory")
            }
            Self::Allocation => Error::new(ErrorKind::Memory, "the system refused more memory")
                .with_help("--max-memory was not reached; raise the system's limit, such as `ulimit -v`"),
            Self::HugeInteger => {
                let message = format!("this would take more than {} of integers", size(MAX_OPERATION as u64));
                Error::new(ErrorKind::Memory, message).at(place())
            }
            Self::Depth => {
                let message = format!("{calls_are} nested more than {} deep", limits.max_depth);
                Error::new(ErrorKind::Depth, message)
                    .at(place())
                    .with_help("raise the limit with --max-depth")
            }
            Self::Timeout => Error::timeout(limits),
            Self::Interrupted => Error::new(ErrorKind::Timeout, "the run was interrupted"),
            Self::Io => Error::new(ErrorKind::Io, "input or output failed"),
        }
    }
}

/// `Vec::push` that reports a failed allocation instead of aborting.
#[inline(always)]
pub fn try_push<T>(items: &mut Vec<T>, item: T) -> Result<(), Stop> {
    if items.len() == items.capacity() {
        items.try_reserve(1).map_err(|_| Stop::Allocation)?;
    }
    items.push(item);
    Ok(())
}

/// Fails unless the system has this many bytes to give. Code that would abort for want of memory
/// asks here first.
pub fn probe(bytes: usize) -> Result<(), Stop> {
    let mut trial = Vec::<u8>::new();
    trial.try_reserve_exact(bytes).map_err(|_| Stop::Allocation)?;
    std::hint::black_box(&mut trial);
    Ok(())
}

/// Zeros, which take no real memory until they are written.
pub fn zeroed<T: Copy + Default>(length: usize) -> Result<Vec<T>, Stop> {
    /// So few elements are not worth a trial.
    const FEW: usize = 1 << 16;
    /// A smaller trial would teach glibc to serve such sizes from memory that it has to clear.
    const LEAST_TRIAL: usize = 33 << 20;
    if length > FEW {
        let bytes = length.saturating_mul(size_of::<T>());
        probe(bytes.max(LEAST_TRIAL)).or_else(|_| probe(bytes))?;
    }
    Ok(vec![T::default(); length])
}

/// A number of bytes, in the largest unit that divides it.
pub(super) fn size(bytes: u64) -> String {
    const UNITS: [(u64, &str); 3] = [(1 << 30, "GiB"), (1 << 20, "MiB"), (1 << 10, "KiB")];
    for (unit, name) in UNITS {
        if bytes > 0 && bytes.is_multiple_of(unit) {
            return format!("{} {name}", bytes / unit);
        }
    }
    format!("{bytes} bytes")
}
