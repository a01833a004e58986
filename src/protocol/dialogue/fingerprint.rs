//! Recognising a frame without keeping its bytes.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

/// A frame's hash. It is comparable only within one process, so never store it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fingerprint(u64);

impl Fingerprint {
    pub fn of(frame: &[u8]) -> Self {
        Self(BuildHasherDefault::<DefaultHasher>::default().hash_one(frame))
    }
}
