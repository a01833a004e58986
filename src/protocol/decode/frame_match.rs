//! Telling which protocol some pasted bytes belong to.

/// How much some bytes look like a frame of one protocol. The greatest wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Likeness {
    None,
    /// They hold its start byte.
    Faint,
    /// They hold a header of its own.
    Strong,
    /// They hold a frame of this many bytes whose checksum holds.
    Sound(usize),
}
