//! Telling which protocol some pasted bytes belong to.

/// How much some bytes look like a frame of one protocol. The greatest wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum FrameMatch {
    None,
    /// The bytes hold the protocol's start byte.
    StartByte,
    /// The bytes hold a header that only this protocol has.
    Header,
    /// The bytes hold a frame of this length with a correct checksum.
    ValidFrame(usize),
}
