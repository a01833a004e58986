//! What the store needs of a meter to redo its readings. The store itself knows only points.

use jiff::civil::Date;

use crate::consumption::ByCounter;
use crate::protocol::{RedecodeError, StoredFrames};
use crate::reading::{Basis, Readout};

/// Points are numbered as in the order: the device's own, and then its channels.
pub trait Decoder {
    fn poll(&self, stored: &StoredFrames) -> Result<Decoded, RedecodeError>;

    /// The totals for the start of `day`.
    fn archive(&self, stored: &StoredFrames, day: Date, fetch: Fetch<'_>) -> Result<Decoded, RedecodeError>;

    /// Treats a point's next poll as the daemon does, which depends on the polls before it.
    fn follow(&mut self, point: usize, readout: &mut Readout);

    /// Takes note of a point's next poll, which stays as it is stored.
    fn pass(&mut self, point: usize, serial: Option<&str>, bases: ByCounter<Option<Basis>>);
}

/// What is known of the meter as it was when an archived total was fetched.
pub struct Fetch<'a> {
    /// Its poll that is nearest to that time.
    pub poll: Option<&'a StoredFrames>,
    /// The serial, medium and flags that the total was stored with.
    pub identity: Readout,
}

pub struct Decoded {
    /// None for a point of which an archive has no total.
    pub by_point: Vec<Option<Readout>>,
    /// Something that today's profile would read, and the frames lack.
    pub unread: Option<String>,
}
