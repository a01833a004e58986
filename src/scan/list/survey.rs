//! What the cells of each column look like, since a header such as "Serial No." may mean several things.

use super::Site;
use super::number::{self, FEWEST_DIGITS, NumberError};
use crate::billing::escape::unescaped;
use crate::billing::import::headings::MOST_COLUMNS;
use crate::billing::import::numbers::is_nothing;
use crate::billing::import::table::Cell;
use crate::document::shortened;
use crate::document::text::is_decimal;

/// So many filled cells of a column are looked at.
const SAMPLE_SIZE: usize = 200;
const LONGEST_SAMPLE: usize = 40;

#[derive(Default)]
pub struct Survey(Vec<Column>);

#[derive(Default)]
struct Column {
    /// Each with its line.
    samples: Vec<(u32, String)>,
    names_a_bus: bool,
}

impl Survey {
    pub fn add_row(&mut self, line: u32, cells: &[Cell], site: &Site) {
        self.0.resize_with(self.0.len().max(cells.len().min(MOST_COLUMNS)), Column::default);
        for (column, Cell { text, .. }) in self.0.iter_mut().zip(cells) {
            column.names_a_bus |= site.has_bus(&unescaped(text));
            if column.samples.len() < SAMPLE_SIZE && !text.is_empty() && !is_nothing(text) {
                column.samples.push((line, shortened(text.clone(), LONGEST_SAMPLE)));
            }
        }
    }

    pub fn names_a_bus(&self, at: usize) -> bool {
        self.0.get(at).is_some_and(|column| column.names_a_bus)
    }

    pub fn example(&self, at: usize) -> &str {
        self.samples(at).first().map_or("", |(_, text)| text)
    }

    pub fn has_meter_numbers(&self, at: usize) -> bool {
        self.is_mostly(at, |text| match number::digits(text, false) {
            Ok(digits) => digits.bytes().filter(u8::is_ascii_digit).count() >= FEWEST_DIGITS,
            Err(error) => error == NumberError::Rounded,
        })
    }

    pub fn has_any_numbers(&self, at: usize) -> bool {
        self.is_mostly(at, is_decimal)
    }

    /// People's names have none, and those of metering points mostly do.
    pub fn has_digits(&self, at: usize) -> bool {
        self.is_mostly(at, |text| text.contains(char::is_numeric))
    }

    /// Whether it goes 1, 2, 3, perhaps starting again for each building.
    pub fn counts_rows(&self, at: usize) -> bool {
        let counts: Vec<u16> = self.samples(at).iter().filter_map(|(_, text)| text.parse().ok()).collect();
        let is_step = |pair: &[u16]| pair[1] == 1 || pair[0].checked_add(1) == Some(pair[1]);
        self.has_any_numbers(at) && counts.first() == Some(&1) && counts.windows(2).all(is_step)
    }

    pub fn digit_count(&self, at: usize) -> usize {
        self.numbers(at).map(|(_, digits)| digits.len()).sum()
    }

    /// Whether two columns have the same number in each row, perhaps once with its maker's code and once without.
    pub fn agree(&self, first: usize, second: usize) -> bool {
        let others: Vec<_> = self.numbers(second).collect();
        let holds = |whole: &str, part: &str| whole.contains(part.trim_start_matches('0'));
        self.numbers(first).all(|(line, own)| {
            let other = others.iter().find(|(other_line, _)| *other_line == line);
            other.is_none_or(|(_, other)| holds(&own, other) || holds(other, &own))
        })
    }

    fn samples(&self, at: usize) -> &[(u32, String)] {
        self.0.get(at).map_or(&[], |column| &column.samples)
    }

    fn numbers(&self, at: usize) -> impl Iterator<Item = (u32, String)> {
        self.samples(at).iter().filter_map(|(line, text)| Some((*line, number::digits(text, false).ok()?)))
    }

    /// Half is enough, since a short list may have as many titles and sums as meters.
    fn is_mostly(&self, at: usize, test: fn(&str) -> bool) -> bool {
        let samples = self.samples(at);
        let count = samples.iter().filter(|(_, text)| test(text)).count();
        count > 0 && 2 * count >= samples.len()
    }
}
