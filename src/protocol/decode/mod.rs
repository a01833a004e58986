//! What the protocols' decoders share. All of it is pure.

pub mod digits;
mod error;
pub mod failed_reply;
mod frame_match;
mod notes;
pub mod reported_units;
mod stored;
pub mod summed_frame;

pub use error::{DecodeError, Reason};
pub use frame_match::FrameMatch;
pub use notes::{Note, Notes};
pub use stored::{Archived, RedecodeError, Redecoded, StoredFrames};
