//! What the protocols' decoders share. All of it is pure.

pub mod digits;
mod error;
mod frame_match;
mod notes;
pub mod reported_units;

pub use error::{DecodeError, Reason};
pub use frame_match::FrameMatch;
pub use notes::{Note, Notes};
