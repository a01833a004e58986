//! Knowing a frame again without keeping it.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

/// It holds for one process only.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fingerprint(u64);

impl Fingerprint {
    pub fn of(frame: &[u8]) -> Self {
        Self(BuildHasherDefault::<DefaultHasher>::default().hash_one(frame))
    }
}
