//! Telling a row of sums from a main meter that is named "Total".

use super::number::FEWEST_DIGITS;

/// What a spreadsheet could work out from the numbers so far.
#[derive(Default)]
pub struct Sums {
    whole: Tally,
    since_last: Tally,
}

#[derive(Default)]
struct Tally {
    count: u128,
    sum: u128,
}

impl Sums {
    pub fn add_meter(&mut self, digits: &str) {
        for tally in [&mut self.whole, &mut self.since_last] {
            tally.count += 1;
            tally.sum += u128::from(digits.parse::<u64>().unwrap_or(0));
        }
    }

    /// Whether the digits beside a word such as "Total" count or add the rows above. If so, a new section begins.
    pub fn take_sum(&mut self, digits: &str, may_be_address: bool) -> bool {
        let Ok(value) = digits.parse::<u128>() else { return false };
        let is_worked_out =
            [&self.whole, &self.since_last].iter().any(|tally| [tally.count, tally.sum].contains(&value));
        let is_too_short = !may_be_address && digits.len() < FEWEST_DIGITS;
        let is_sum = !digits.starts_with('0') && (is_worked_out || is_too_short);
        if is_sum {
            self.since_last = Tally::default();
        }
        is_sum
    }
}
