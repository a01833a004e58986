//! English and Simplified Chinese. The two wordings of a text stand side by side, so neither can be missing.

mod bilingual;

use crate::reading::{Column, Keyword};
pub use bilingual::Bilingual;

keywords! {
    #[derive(Default)]
    pub enum Language {
        #[default]
        English = "en",
        Chinese = "zh-Hans",
    }
}

/// Flags, words of quality and review, events, outcomes and kinds of traffic. In English, each is shown as it is.
const WORDS: &[(&str, &str)] = &[
    ("battery_low", "电池欠压"),
    ("power_low", "电源不足"),
    ("supply_sensor_fault", "供水温度传感器故障"),
    ("return_sensor_fault", "回水温度传感器故障"),
    ("permanent_error", "永久故障"),
    ("temporary_error", "临时故障"),
    ("valve_closed", "阀门关闭"),
    ("valve_fault", "阀门故障"),
    ("scale_mismatch", "倍率不符"),
    ("total_changed", "计费数据项已变"),
    ("clock_unsure", "时间存疑"),
    ("good", "正常"),
    ("exchange", "换表"),
    ("rollover", "计数翻转"),
    ("outlier", "异常值"),
    ("jump", "跳变"),
    ("reset", "计数回退"),
    ("suspect", "存疑"),
    ("gap", "缺数"),
    ("open", "未结"),
    ("rescaled", "倍率已变"),
    ("conflict", "读数矛盾"),
    ("stuck", "停走"),
    ("mismatch", "数据不符"),
    ("crossed", "串表"),
    ("unmeasured", "漏计"),
    ("estimated", "估算"),
    ("substituted", "核定"),
    ("no_use", "无用量"),
    ("low_use", "用量偏低"),
    ("high_use", "用量偏高"),
    ("leak", "疑似泄漏"),
    ("odd_spread", "温差异常"),
    ("unjudged", "尚未判定"),
    ("online", "上线"),
    ("offline", "离线"),
    ("exchanged", "已换表"),
    ("serial-unstable", "表号反复变化"),
    ("total-changed", "计费数据项已变"),
    ("backfill", "补抄"),
    ("undecodable", "无法解析"),
    ("damaged", "数据损坏"),
    ("void", "作废"),
    ("ok", "成功"),
    ("refused", "拒绝"),
    ("wrong_sequence", "序号不符"),
    ("wrong_address", "地址不符"),
    ("checksum", "校验错误"),
    ("parity", "奇偶校验错误"),
    ("framing", "帧不完整"),
    ("port_error", "端口故障"),
    ("timeout", "超时"),
    ("TX", "发送"),
    ("RX", "接收"),
    ("echo", "回显"),
    ("stray", "杂散字节"),
];

impl Language {
    /// From a tag such as `en-GB` or `zh_CN.UTF-8`.
    pub fn from_tag(tag: &str) -> Option<Self> {
        let primary = tag.trim().split(['-', '_', '.']).next()?.to_ascii_lowercase();
        Self::ALL.iter().copied().find(|language| language.word().split('-').next() == Some(&primary))
    }

    /// The language with the highest weight in an `Accept-Language` header.
    pub fn preferred(header: &str) -> Option<Self> {
        let weighed = header.split(',').filter_map(|wish| {
            let (tag, weight) = wish.split_once(';').unwrap_or((wish, "q=1"));
            let weight: f32 = weight.trim().strip_prefix("q=")?.parse().ok().filter(|&weight| weight > 0.0)?;
            Some((Self::from_tag(tag)?, weight))
        });
        weighed.reduce(|best, next| if next.1 > best.1 { next } else { best }).map(|(language, _)| language)
    }

    pub fn other(self) -> Self {
        self.of(Self::Chinese, Self::English)
    }

    pub fn of<T>(self, english: T, chinese: T) -> T {
        if self == Self::English { english } else { chinese }
    }

    /// One of meterd's words, or several with commas between. Those that a profile has made up stay as they are.
    pub fn words(self, list: &str) -> String {
        let translated = |word: &str| {
            let chinese = WORDS.iter().find(|(known, _)| *known == word).map_or(word, |(_, chinese)| chinese);
            self.of(word.replace('_', " "), chinese.to_owned())
        };
        list.split(',').map(translated).collect::<Vec<_>>().join(self.of(", ", "、"))
    }

    pub fn quantity(self, column: Column) -> &'static str {
        match column {
            Column::HeatKwh | Column::HeatGj => self.of("Heat", "热量"),
            Column::CoolingKwh => self.of("Cooling", "冷量"),
            Column::ElectricityKwh => self.of("Electricity", "电量"),
            Column::VolumeM3 => self.of("Volume", "累计流量"),
            Column::PowerKw => self.of("Power", "功率"),
            Column::FlowM3h => self.of("Flow", "瞬时流量"),
            Column::SupplyC => self.of("Supply", "供水温度"),
            Column::ReturnC => self.of("Return", "回水温度"),
            Column::OperatingH => self.of("In operation", "工作时间"),
        }
    }

    /// A length of time in its largest fitting unit, as in "3 min".
    pub fn roughly(self, seconds: u64) -> String {
        match seconds {
            0..120 => format!("{seconds} {}", self.of("s", "秒")),
            120..7200 => format!("{} {}", seconds / 60, self.of("min", "分钟")),
            7200..172_800 => format!("{} {}", seconds / 3600, self.of("h", "小时")),
            _ => format!("{} {}", seconds / 86_400, self.of("days", "天")),
        }
    }
}
