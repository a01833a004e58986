//! Which day a written date means. The file's other dates settle that, or an option; never a guess.

use jiff::civil::Date;

use crate::billing::times::{DateOrder, WrittenTime};
use crate::reading::Keyword;

/// An earlier year is a typing error, or a spreadsheet's empty date.
pub const FIRST_YEAR: i16 = 1980;

pub struct Dates {
    chosen: Option<DateOrder>,
    latest_year: i16,
    /// By [`DateOrder`]: whether it fits every date so far.
    orders: [bool; 3],
}

impl Dates {
    pub fn new(chosen: Option<DateOrder>, latest_year: i16) -> Self {
        Self { chosen, latest_year, orders: [true; 3] }
    }

    /// Takes each of the file's dates, before any is parsed.
    pub fn learn(&mut self, text: &str) {
        let Some(written) = WrittenTime::parse(text) else { return };
        // Only a two-digit year can be confused with a day or a month, so only the year can rule an order out.
        let is_credible = |date: Date| (FIRST_YEAR..=self.latest_year).contains(&date.year());
        let fits: Vec<bool> =
            DateOrder::ALL.iter().map(|&order| written.date_in(order).is_some_and(is_credible)).collect();
        if fits.contains(&true) {
            self.orders.iter_mut().zip(fits).for_each(|(so_far, fits)| *so_far &= fits);
        }
    }

    pub fn date(&self, text: &str, written: &WrittenTime) -> Result<Date, String> {
        if let Some(order) = self.chosen {
            return written.date_in(order).ok_or_else(|| format!("{text:?} is no date in --date-order {order}"));
        }
        let all = DateOrder::ALL.iter().filter_map(|&order| Some((order, written.date_in(order)?)));
        let mut fitting: Vec<_> = all.clone().filter(|(order, _)| self.orders[*order as usize]).collect();
        // Where the file's dates contradict each other, each must stand on its own.
        if fitting.is_empty() {
            fitting = all.collect();
        }
        match fitting[..] {
            [(_, date), ref others @ ..] if others.iter().all(|(_, other)| *other == date) => Ok(date),
            [(DateOrder::Dmy, date), ..] if written.is_day_first => Ok(date),
            _ => {
                let choices: Vec<_> =
                    fitting.iter().map(|(order, date)| format!("--date-order {order} for {date}")).collect();
                Err(format!(
                    "{text:?} is ambiguous, and the other dates do not settle it; add {}",
                    choices.join(", or ")
                ))
            }
        }
    }
}

/// Says why a text is no time. `wanted` is what to write instead.
pub fn unreadable(text: &str, wanted: &str) -> String {
    match text.replace(',', ".").parse::<f64>() {
        Ok(20_000.0..80_000.0) => format!("{text} is a spreadsheet's number for a date; format the column as dates"),
        _ => format!("{text:?} is not {wanted}"),
    }
}
