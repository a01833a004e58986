//! What rows are known by.

use jiff::Timestamp;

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

    fn of(time: Timestamp, random: u64) -> Self {
        const DIGITS: &[u8; 32] = b"0123456789ABCDEFGHJKMNPQRSTVWXYZ";
        let bits = u128::from(time.as_millisecond().unsigned_abs()) << 55 | u128::from(random >> 9);
        let digit = |place: u32| char::from(DIGITS[(bits >> (5 * place)) as usize & 31]);
        Self((0..20).rev().map(digit).collect())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}
