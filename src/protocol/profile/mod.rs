//! The parts of a profile that are written alike for every protocol.

pub mod event_kind;
pub mod fields;
pub mod flags;
pub mod groups;
pub mod samples;
pub mod totals;
