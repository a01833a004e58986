//! The notes on a row's readings: exchanges, edges and estimates.

use jiff::civil::{Date, DateTime};

use super::chinese;
use super::row::{AMOUNTS, CounterValues};
use crate::billing::TIME_FORMAT;
use crate::language::{Bilingual, Language};
use crate::reading::{Basis, Counter, Records};
use crate::verdict::{Share, total_in_words};

/// Either end of a period, or of a device's time at a point.
#[derive(Clone, Copy)]
pub enum Edge {
    Opening,
    Closing,
}

fn time_text(time: Option<DateTime>) -> String {
    time.map(|time| time.strftime(TIME_FORMAT).to_string()).unwrap_or_default()
}

impl Edge {
    fn name(self, t: Language) -> &'static str {
        match self {
            Self::Opening => t.of("opening", "期初"),
            Self::Closing => t.of("closing", "期末"),
        }
    }

    pub fn read_at_another_time(self, counter: Counter, time: Option<DateTime>) -> Bilingual {
        let time = time_text(time);
        Bilingual::worded(|t| {
            let edge = self.name(t);
            let counter = total_in_words(counter, t);
            t.of(format!("the {edge} {counter} was read on {time}"), format!("{edge}{counter}读数抄于 {time}"))
        })
    }

    pub fn no_longer_kept(self) -> Bilingual {
        Bilingual::worded(|t| {
            let edge = self.name(t);
            t.of(
                format!("the {edge} reading is no longer kept in this database"),
                format!("本数据库已不再保存{edge}读数"),
            )
        })
    }
}

impl CounterValues {
    /// On the new device's opening reading at an exchange, or the old one's closing reading.
    pub(super) fn note(&self, edge: Edge) -> Bilingual {
        Bilingual::worded(|t| {
            let (device, verb) = match edge {
                Edge::Opening => t.of(("the new device", "began"), ("新表", "起码")),
                Edge::Closing => t.of(("the old device", "ended"), ("旧表", "止码")),
            };
            let time = time_text(self.at);
            let numbers = self.numbers_in_words(t);
            let serial = self.serial.as_deref();
            if t == Language::English {
                return format!("{} {verb} {time} ({numbers})", serial.unwrap_or(device)).replace(" ()", "");
            }
            let serial = serial.map(|serial| format!(" {serial} ")).unwrap_or_default();
            format!("{device}{serial}{verb}抄于 {time}（{numbers}）").replace("（）", "")
        })
    }

    pub fn numbers_in_words(&self, t: Language) -> String {
        let mut numbers = Vec::new();
        for (name, number) in AMOUNTS.into_iter().zip(self.columns()) {
            let Some(number) = number else { continue };
            let (quantity, unit) = chinese::total(name).unwrap_or((name, ""));
            numbers.push(t.of(format!("{name} {number}"), format!("{quantity} {number} {unit}")));
        }
        numbers.join(t.of(", ", "，"))
    }
}

pub fn change_of_basis(counter: Counter, old: &Basis, new: &Basis) -> Bilingual {
    let name = total_in_words(counter, Language::Chinese);
    Bilingual::new(
        format!("the {counter} changed from {old} to {new}"),
        format!("{name}的取数方式由“{}”改为“{}”", basis_in_chinese(old), basis_in_chinese(new)),
    )
}

fn basis_in_chinese(basis: &Basis) -> String {
    let records = match &basis.records {
        Records::Plain => "基本数据项",
        // They are named as in the inventory.
        Records::Other(words) => words,
        Records::Unknown => "表盘示数",
    };
    basis.factor.as_ref().map_or_else(|| records.to_owned(), |factor| format!("{records}，倍率 {factor}"))
}

/// `has_other_readings` if the period has some that do not count. `last` is the time of the last one before it.
pub fn no_readings(has_other_readings: bool, last: Option<DateTime>) -> Bilingual {
    Bilingual::worded(|t| {
        let mut note = match has_other_readings {
            true => t.of("no usable readings in this period", "本期没有有效读数").to_owned(),
            false => t.of("no readings in this period", "本期没有读数").to_owned(),
        };
        if last.is_some() {
            note += t.of(", and the last usable one before it was taken on ", "，此前最后一条有效读数抄于 ");
            note += &time_text(last);
        }
        note
    })
}

pub fn not_begun(since: Date) -> Bilingual {
    Bilingual::new(
        format!("the point was first listed or read on {since}; if it was in use before that, `import` its readings"),
        format!("该计量点 {since} 才首次登记或抄表；如此前已在使用，请用 `import` 导入当时的读数"),
    )
}

/// `times` are those of the readings on both sides of the edge.
pub fn estimated(edge: Date, times: [Option<DateTime>; 2], share: Share) -> Bilingual {
    let [from, to] = times.map(time_text);
    Bilingual::worded(|t| {
        let how = match share {
            Share::ByNeighbours(_) => t.of(", by the neighbours' use meanwhile", "，参照同期邻户用量"),
            Share::ByOwnPace(_) => t.of(", by the point's own pace before and after them", "，参照本户前后的日均用量"),
            Share::ByTime | Share::Unknown => "",
        };
        t.of(
            format!("{edge} is estimated from the readings of {from} and {to}{how}"),
            format!("{edge} 的读数按 {from} 和 {to} 两次读数估算{how}"),
        )
    })
}

pub fn not_estimated(edge: Date, times: [Option<DateTime>; 2], share: Share, counter: Counter) -> Bilingual {
    let [from, to] = times.map(time_text);
    if share == Share::Unknown {
        return Bilingual::new(
            format!(
                "{edge} cannot be estimated, as the season changed between {from} and {to}, and nothing shows when"
            ),
            format!("{edge} 的读数无法估算，因为 {from} 至 {to} 之间换了季，且无从判断是哪一天"),
        );
    }
    let name = total_in_words(counter, Language::Chinese);
    Bilingual::new(
        format!("{edge} cannot be estimated, as the {counter} fell between {from} and {to}"),
        format!("{edge} 的读数无法估算，因为{name}读数在 {from} 至 {to} 之间回退了"),
    )
}
