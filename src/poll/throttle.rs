//! Limits how often something that one meter keeps doing is reported.

use jiff::{SignedDuration, Timestamp};

const A_DAY: SignedDuration = SignedDuration::from_hours(24);
/// How many occurrences within a day are reported one by one.
const REPORTED_SINGLY: u32 = 3;

/// Lets the first three occurrences within a day through. From the fourth on it counts them, and gives the count once
/// a day, until a day has passed without any.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Throttle {
    #[default]
    Idle,
    /// `count` occurrences were reported singly, the first of them at `since`.
    Passing { since: Timestamp, count: u32 },
    /// `count` occurrences have gone unreported since the report at `since`.
    Suppressing { since: Timestamp, count: u32 },
}

/// What the caller is to report.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Notice {
    /// This one occurrence.
    Single,
    /// That it has occurred `count` times within a day, and is only counted from now on.
    Began { count: u32 },
    /// That it has occurred `count` times since the last notice.
    Summary { count: u32 },
}

impl Throttle {
    /// Call it at every poll, so that the last count is reported even when the occurrences have stopped.
    pub fn update(&mut self, now: Timestamp, has_occurred: bool) -> Option<Notice> {
        // In either direction, or a clock that is set back by a year would silence the meter for a year.
        let is_over = |since: Timestamp| now.duration_since(since).abs() >= A_DAY;
        match *self {
            Self::Suppressing { since, count } if is_over(since) && count > 0 => {
                *self = Self::Suppressing { since: now, count: 0 };
                return Some(Notice::Summary { count: count + u32::from(has_occurred) });
            }
            Self::Passing { since, .. } | Self::Suppressing { since, .. } if is_over(since) => *self = Self::Idle,
            _ => {}
        }
        if !has_occurred {
            return None;
        }
        match self {
            Self::Idle => {
                *self = Self::Passing { since: now, count: 1 };
                Some(Notice::Single)
            }
            Self::Passing { count, .. } if *count < REPORTED_SINGLY => {
                *count += 1;
                Some(Notice::Single)
            }
            Self::Passing { .. } => {
                *self = Self::Suppressing { since: now, count: 0 };
                Some(Notice::Began { count: REPORTED_SINGLY + 1 })
            }
            Self::Suppressing { count, .. } => {
                *count += 1;
                None
            }
        }
    }

    pub fn is_suppressing(self) -> bool {
        matches!(self, Self::Suppressing { .. })
    }
}
