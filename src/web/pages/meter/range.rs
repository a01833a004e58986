//! The days that a meter's page is asked for: a `month`, or `from` and `to`.

use jiff::ToSpan;
use jiff::civil::Date;

use super::PageContext;
use crate::billing::report::Period;

const USUAL_DAYS: i64 = 31;
const MOST_DAYS: i64 = 731;

pub struct DayRange<'a> {
    context: &'a PageContext,
    /// The days, or what is wrong with them.
    pub chosen: Result<Period, String>,
}

/// A field of the forms.
pub struct Field {
    /// Its `type`. A field for dates would show nothing of a text that is no date.
    pub kind: &'static str,
    pub value: String,
}

pub struct Offer {
    pub name: &'static str,
    pub link: String,
    pub is_shown: bool,
}

impl<'a> DayRange<'a> {
    pub fn of(context: &'a PageContext) -> Self {
        let is_month = !context.request.get("month").is_empty();
        Self { context, chosen: if is_month { month(context) } else { from_and_to(context) } }
    }

    pub fn period(&self) -> Option<Period> {
        self.chosen.as_ref().ok().copied()
    }

    pub fn first_field(&self) -> Field {
        self.day_field("from", self.period().map(|period| period.first))
    }

    pub fn last_field(&self) -> Field {
        self.day_field("to", self.period().map(|period| period.last))
    }

    fn day_field(&self, name: &str, shown: Option<Date>) -> Field {
        let typed = self.context.request.get(name);
        match shown.or(Period::day(typed).ok()) {
            Some(day) => Field { kind: "date", value: day.to_string() },
            None => Field { kind: if typed.is_empty() { "date" } else { "text" }, value: typed.into() },
        }
    }

    pub fn month_field(&self) -> Field {
        match self.context.request.get("month") {
            typed if !typed.is_empty() && self.chosen.is_err() => Field { kind: "text", value: typed.into() },
            _ => Field { kind: "month", value: self.last_month().to_string() },
        }
    }

    /// The month in which the shown days end.
    fn last_month(&self) -> Period {
        Period::month_of(self.period().map_or(self.context.today(), |period| period.last))
    }

    /// The link to the month that is `months` after the one in the form.
    pub fn month_link(&self, months: i32) -> String {
        self.link(Period::month_of(self.last_month().first.saturating_add(months.months())))
    }

    pub fn day_link(&self, day: &Date) -> String {
        self.link(Period { first: *day, last: *day })
    }

    /// A link to days that end today names no last day, so that it stays up to date.
    pub fn link(&self, days: Period) -> String {
        let request = &self.context.request;
        let last = if days.last == self.context.today() { String::new() } else { days.last.to_string() };
        match days.as_month() {
            Some(month) => request.with(&[("month", &month), ("from", ""), ("to", "")]),
            None => request.with(&[("month", ""), ("from", &days.first.to_string()), ("to", &last)]),
        }
    }

    pub fn offers(&self) -> [Offer; 7] {
        let t = self.context.t;
        let today = self.context.today();
        let ranges = [
            (t.of("Today", "今天"), ending(today, 1)),
            (t.of("Week", "一周"), ending(today, 7)),
            (t.of("31 days", "31 天"), ending(today, USUAL_DAYS)),
            (t.of("3 months", "三个月"), ending(today, 92)),
            (t.of("Year", "一年"), ending(today, 366)),
            (t.of("This month", "本月"), Period::month_of(today)),
            (t.of("Last month", "上月"), Period::month_of(today.saturating_sub(1.month()))),
        ];
        ranges.map(|(name, days)| Offer { name, link: self.link(days), is_shown: self.period() == Some(days) })
    }

    pub fn in_words(&self, days: &Period) -> String {
        match days.first == days.last {
            true => days.first.to_string(),
            false => format!("{} {} {}", days.first, self.context.t.of("to", "至"), days.last),
        }
    }
}

fn ending(last: Date, days: i64) -> Period {
    Period { first: last.saturating_sub((days - 1).days()), last }
}

fn month(context: &PageContext) -> Result<Period, String> {
    let text = context.request.get("month");
    Period::month(text).map_err(|_| {
        context.t.of(
            format!("“{text}” is no month. Write it as YYYY-MM, such as 2026-01."),
            format!("“{text}”不是有效的月份。请按 YYYY-MM 格式填写，例如 2026-01。"),
        )
    })
}

fn from_and_to(context: &PageContext) -> Result<Period, String> {
    let t = context.t;
    let day = |name, usual: Date| match context.request.get(name) {
        "" => Ok(usual),
        text => Period::day(text).map_err(|_| {
            t.of(
                format!("“{text}” is no day of the calendar. Write it as YYYY-MM-DD, such as 2026-01-31."),
                format!("“{text}”不是有效的日期。请按 YYYY-MM-DD 格式填写，例如 2026-01-31。"),
            )
        }),
    };
    let last = day("to", context.today())?;
    let first = day("from", ending(last, USUAL_DAYS).first)?;
    let period = Period { first, last };
    match period.day_count() {
        ..=0 => Err(t.of(
            format!("The first day, {first}, is after the last, {last}. Choose a first and a last day, in that order."),
            format!("开始日期 {first} 晚于结束日期 {last}，请调换或修改。"),
        )),
        1..=MOST_DAYS => Ok(period),
        count => Err(t.of(
            format!("These are {count} days. Choose at most two years."),
            format!("所选范围共 {count} 天，请不要超过两年。"),
        )),
    }
}
