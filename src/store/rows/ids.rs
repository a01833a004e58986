//! What rows are known by.

use jiff::Timestamp;
use sha2::{Digest, Sha256};

const DIGITS: &[u8; 32] = b"0123456789ABCDEFGHJKMNPQRSTVWXYZ";
/// The digits of a [`GlobalId`] that hold its time.
const TIME_DIGITS: usize = 9;

integer_type! {
    /// A metering point, within one database.
    PointId
}

integer_type! {
    OriginId
}

integer_type! {
    LayoutId
}

integer_type! {
    /// A reading's place in one database's order of arrival. It is never reused.
    #[derive(Default)]
    ReadingSeq
}

integer_type! {
    /// As [`ReadingSeq`], for events.
    #[derive(Default)]
    EventSeq
}

/// An id that no other row has in any database.
///
/// It is the time in milliseconds, which keeps indexes compact, and then 55 bits from the kernel. So it depends on
/// nothing that a reinstall, a restore or a clone could repeat.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
pub struct GlobalId(String);

column_type!(GlobalId, Text, encode: |id| Param::Text(id.0.as_str().into()), decode: |text: String| Ok(Self(text)));

impl GlobalId {
    pub fn generate() -> Self {
        let random = getrandom::u64().unwrap_or_else(|_| fastrand::u64(..));
        Self::of(Timestamp::now(), random)
    }

    /// The lowest id that can be made at `time`.
    pub fn lowest_at(time: Timestamp) -> Self {
        Self::of(time, 0)
    }

    /// An id that sorts just after this one, and depends on nothing but it and `content`. So every database that makes
    /// the same row from the same row gives it the same id.
    pub fn derive(&self, content: &str) -> Self {
        let digest = Sha256::new().chain_update(&self.0).chain_update(content).finalize();
        let bits = digest.iter().take(8).fold(0, |bits, &byte| bits << 8 | u64::from(byte));
        Self::of(Timestamp::from_millisecond(self.made_ms() + 1).unwrap_or(Timestamp::MAX), bits)
    }

    /// When the row was made, by that host's clock.
    pub fn made_ms(&self) -> i64 {
        let value = |digit: u8| DIGITS.iter().position(|&each| each == digit).unwrap_or(0) as i64;
        self.0.bytes().take(TIME_DIGITS).fold(0, |ms, digit| ms << 5 | value(digit))
    }

    fn of(time: Timestamp, random: u64) -> Self {
        let bits = u128::from(time.as_millisecond().unsigned_abs()) << 55 | u128::from(random >> 9);
        let digit = |place: u32| char::from(DIGITS[(bits >> (5 * place)) as usize & 31]);
        Self((0..20).rev().map(digit).collect())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}
