//! The steps in which a clerk fills in a file and imports it.

use jiff::Timestamp;

use super::steps::{Step, Steps};
use crate::billing::command::{Command, exact_time};
use crate::billing::report::{Incomplete, WantedReading, csv_field};
use crate::reading::Keyword;
use crate::store::amount_column;

const FILE: &str = "readings.csv";

struct FileLine {
    read_at: String,
    serial: Option<String>,
    /// What the words begin with that stand in the place of its totals.
    prefix: &'static str,
}

impl Steps<'_> {
    pub(super) fn import_readings(&self, wanted: &[WantedReading]) -> Option<Step> {
        let t = self.t();
        let mut when = String::new();
        let mut voids = Vec::new();
        let mut lines = Vec::new();
        for WantedReading { day, serial, incomplete } in wanted.iter().filter(|each| each.day <= self.context.today()) {
            let mut read_at = day.to_string();
            if let Some(incomplete) = incomplete {
                // An import cannot add a value to a time that is stored.
                let at = Timestamp::from_millisecond(incomplete.at_ms).ok()?;
                when += &self.what_is_stored(at, incomplete);
                voids.push(self.void_command(at, at, t.of("incomplete reading", "读数不完整")).line());
                read_at = exact_time(at, &self.context.site.zone);
            }
            lines.push(FileLine { read_at, serial: serial.clone(), prefix: "" });
        }
        let words = self.placeholders("").join(t.of(" and ", "、"));
        when += &t.of(
            format!("If you have the meter's reading, put it in the place of {words}, save this as {FILE}, "),
            format!("如有表底数，把 {words} 换成读数，存为 {FILE} 后"),
        );
        when += match voids.is_empty() {
            true => t.of("and import it:", "导入："),
            false => t.of("void what is stored, and then import the file:", "先作废已存的读数，再导入："),
        };
        (!lines.is_empty()).then(|| self.import(when, &lines, voids))
    }

    fn what_is_stored(&self, at: Timestamp, incomplete: &Incomplete) -> String {
        let t = self.t();
        let row = &self.entry.row;
        let time = self.context.time(&at);
        let lacks = incomplete.lacks_in_words(t);
        let local = self.context.site.zone.to_datetime(at).with().subsec_nanosecond(0).build().ok();
        let stored = row.opening_readings().iter().chain(row.closing_readings()).find(|each| each.at == local);
        let numbers = stored.map(|stored| stored.numbers_in_words(t)).unwrap_or_default();
        t.of(
            format!("The reading of {time} ({numbers}) has no {lacks}. ").replace(" ()", ""),
            format!("{time} 的读数（{numbers}）缺少{lacks}。").replace("（）", ""),
        )
    }

    pub(super) fn import_slip(&self) -> Step {
        let when = self.t().of(
            format!("If the meter was exchanged, fill in the fitter's slip, save this as {FILE}, and import it:"),
            format!("如已换表，按换表单填入日期、旧表的表号和止码、新表的表号和起码，存为 {FILE} 后导入："),
        );
        let line =
            |serial: &str, prefix| FileLine { read_at: "YYYY-MM-DD".into(), serial: Some(serial.into()), prefix };
        self.import(when, &[line("OLD_SERIAL", "LAST_"), line("NEW_SERIAL", "FIRST_")], Vec::new())
    }

    /// A word for each of the row's counters.
    fn placeholders(&self, prefix: &str) -> Vec<String> {
        match self.entry.row.counters.as_slice() {
            [_] => vec![format!("{prefix}READING")],
            several => several.iter().map(|counter| format!("{prefix}{}", counter.word().to_uppercase())).collect(),
        }
    }

    /// `commands` are run before the import.
    fn import(&self, when: String, lines: &[FileLine], mut commands: Vec<String>) -> Step {
        let row = &self.entry.row;
        let has_serials = lines.iter().any(|line| line.serial.is_some());
        let columns: Vec<&str> = row.counters.iter().map(|&counter| amount_column(counter)).collect();
        let mut file = format!("meter,read_at,{}{}", if has_serials { "serial," } else { "" }, columns.join(","));
        for FileLine { read_at, serial, prefix } in lines {
            file += &format!("\n{},{read_at},", csv_field(&row.meter));
            if has_serials {
                file += &format!("{},", csv_field(serial.as_deref().unwrap_or_default()));
            }
            file += &self.placeholders(prefix).join(",");
        }
        commands.push(Command::new("import", self.site).on(FILE).line());
        Step { when, file: Some(file), commands }
    }
}
