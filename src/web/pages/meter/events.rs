//! A point's events in the reader's language. Their details are stored in English, so Chinese is made from that text.

use jiff::Timestamp;

use crate::language::Language;
use crate::line::Outcome;
use crate::reading::{Event, Keyword};

/// The kinds that a person's command makes. Their details end in any reason and the user, and each can be undone.
const ORDERS: &[(&str, &str)] = &[
    ("void", "作废"),
    ("import", "导入"),
    ("move", "转移读数"),
    ("rename", "改名"),
    ("redecode", "重新解析"),
    ("accept", "认可"),
    ("substitute", "核定"),
    ("assign", "指定账户"),
    ("close", "结账"),
];

/// A kind, one wording of its detail, and the Chinese. Each `{}` takes some text along, in order. The first fit counts.
const WORDINGS: &[(&str, &str, &str)] = &[
    ("exchanged", "{} to {}", "旧表号 {}，新表号 {}"),
    ("serial-unstable", "its serial number keeps changing ({}", "表号反复变化，可能有两只表使用同一地址"),
    ("total-changed", "{}", "计费所用的数据项或倍率已改变"),
    ("gap", "no reading until {}", "直到 {} 才再有读数"),
    ("backfill", "fetched its archive from {} on", "已读取表内 {} 以来的历史数据"),
    ("backfill", "cannot fetch its archive from {} on: {}", "无法读取表内 {} 以来的历史数据"),
    ("offline", "the meter refused: {}", "仪表拒绝了请求"),
    ("offline", "the reply cannot be decoded: {}", "仪表有应答，但内容无法解析"),
    ("refused", "{}", "仪表拒绝了请求"),
    ("undecodable", "{}", "仪表有应答，但内容无法解析"),
    ("damaged", "{}", "应答通过了校验，但重读表明其数据有误，未作为读数保存"),
    ("void", "{} to {}", "{} 至 {} 的读数"),
    ("import", "1 reading from {}, at {}", "从 {} 导入 1 条读数，时间为 {}"),
    ("import", "{} readings from {}, {} to {}", "{} 条读数，来自 {}，{} 至 {}"),
    ("move", "{} to {}, from {} to {}", "{} 至 {} 的读数，从 {} 转到 {}"),
    ("move", "{} to {}, swapped between {} and {}", "{} 至 {} 的读数，在 {} 与 {} 之间互换"),
    ("rename", "{} to {}", "由 {} 改为 {}"),
    ("redecode", "{} to {}, {} changed", "{} 至 {}，{} 条读数有变"),
    ("redecode", "{}, {} changed", "{}，{} 条读数有变"),
    ("assign", "nobody from {}", "自 {} 起不向任何账户计费"),
    ("assign", "{} from {}", "账户 {}，自 {} 起"),
];

/// The words in the details of decisions, which hold only days and amounts besides.
const DECISION_WORDS: &[(&str, &str)] = &[
    (" to ", " 至 "),
    (" and ", "、"),
    (" of heat", " 热量"),
    (" of cooling", " 冷量"),
    (" of electricity", " 电量"),
    (" of volume", " 水量"),
    (", ", "，"),
    (" rows", " 行"),
    (" row", " 行"),
];

pub struct EventLine {
    pub at: Timestamp,
    pub kind: String,
    /// As it is stored.
    pub detail: String,
    /// The detail in Chinese, if that is wanted and its wording is known.
    pub translated: Option<String>,
}

impl EventLine {
    pub fn of(event: &Event, t: Language) -> Self {
        let Event { at, kind, detail, .. } = event;
        let mut line = Self { at: *at, kind: t.words(kind), detail: detail.clone(), translated: None };
        if t == Language::English {
            return line;
        }
        let done = kind.strip_suffix("-undone").unwrap_or(kind);
        match ORDERS.iter().find(|(order, _)| *order == done) {
            Some((_, name)) => {
                line.kind = if done == kind { (*name).into() } else { format!("撤销{name}") };
                line.translated = order_in_chinese(done, detail);
            }
            None => line.translated = in_chinese(kind, detail),
        }
        line
    }
}

fn order_in_chinese(kind: &str, detail: &str) -> Option<String> {
    let (signed, user) = detail.strip_suffix(')')?.rsplit_once(" (by ")?;
    Some(match signed.split_once(": ") {
        Some((what, reason)) => format!("{}。原因：{reason}（操作人：{user}）", in_chinese(kind, what)?),
        None => format!("{}（操作人：{user}）", in_chinese(kind, signed)?),
    })
}

fn in_chinese(kind: &str, detail: &str) -> Option<String> {
    if ["accept", "substitute", "close"].contains(&kind) {
        return Some(
            DECISION_WORDS.iter().fold(detail.into(), |text, (english, chinese)| text.replace(english, chinese)),
        );
    }
    if let Some(outcome) = Outcome::ALL.iter().find(|outcome| outcome.explanation() == detail) {
        return Some(format!("连续抄表失败：{}", Language::Chinese.words(outcome.word())));
    }
    if detail == "from the meter's own log" {
        return Some("来自仪表自身的日志".into());
    }
    let mut wordings = WORDINGS.iter().filter(|(own, ..)| *own == kind);
    wordings.find_map(|(_, english, chinese)| Some(fill(chinese, &parts(english, detail)?)))
}

/// What stands in `text` in the place of each `{}` of `wording`; none if it has another wording.
fn parts<'a>(wording: &str, text: &'a str) -> Option<Vec<&'a str>> {
    let mut fixed = wording.split("{}");
    let mut rest = text.strip_prefix(fixed.next()?)?;
    let mut parts = Vec::new();
    for next in fixed {
        let (part, after) = if next.is_empty() { (rest, "") } else { rest.split_once(next)? };
        parts.push(part);
        rest = after;
    }
    rest.is_empty().then_some(parts)
}

fn fill(wording: &str, parts: &[&str]) -> String {
    let mut fixed = wording.split("{}");
    let start = fixed.next().unwrap_or_default().to_owned();
    fixed.zip(parts).fold(start, |text, (next, part)| text + part + next)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chinese(kind: &str, detail: &str) -> String {
        let line = EventLine::of(&Event::new("m", Timestamp::UNIX_EPOCH, kind, detail), Language::Chinese);
        format!("{} {}", line.kind, line.translated.as_deref().unwrap_or("?"))
    }

    #[test]
    fn names_and_reasons_stay_as_they_were_written() {
        assert_eq!(chinese("exchanged", "17 to 18"), "已换表 旧表号 17，新表号 18");
        assert_eq!(chinese("rename-undone", "a{} to b (by ann)"), "撤销改名 由 a{} 改为 b（操作人：ann）");
        let accepted = chinese("accept", "2026-01-01 to 2026-01-09: away: went to Rome (by air) (by ann)");
        assert_eq!(accepted, "认可 2026-01-01 至 2026-01-09。原因：away: went to Rome (by air)（操作人：ann）");
    }

    #[test]
    fn a_wording_that_is_not_known_is_not_guessed() {
        assert_eq!(chinese("offline", Outcome::Timeout.explanation()), "离线 连续抄表失败：超时");
        assert_eq!(chinese("offline", "something new"), "离线 ?");
        assert_eq!(chinese("void", "unsigned"), "作废 ?");
    }
}
