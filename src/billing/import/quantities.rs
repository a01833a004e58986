//! The headers of values: a word for the quantity, and then a unit. Neither is guessed.

use std::sync::LazyLock;

use super::headings::key;
use crate::reading::quantity::{
    COOLING, ELECTRICITY, ENERGY, FLOW, HEAT, OPERATING_TIME, POWER, RETURN_TEMPERATURE, SUPPLY_TEMPERATURE, VOLUME,
};
use crate::reading::{Column, Counter, Dimension, Keyword, Unit, dimension_of};

/// Where a word has several quantities, its unit tells which is meant.
const WORDS: [(&[&str], &str); 12] = [
    (
        &[HEAT],
        "heat heat_energy 热量 累计热量 累积热量 总热量 当前热量 当前累计热量 热量累计 热能 累计热能 热量读数 热表读数 \
         热量表读数 Wärme Wärmemenge Wärmeenergie Heizenergie Wärmezählerstand Zählerstand_Wärme",
    ),
    (
        &[COOLING],
        "cooling cooling_energy 冷量 累计冷量 累积冷量 总冷量 当前冷量 当前累计冷量 冷量累计 冷量读数 \
         Kälte Kältemenge Kälteenergie Kühlenergie Kältezählerstand Zählerstand_Kälte",
    ),
    (
        &[ELECTRICITY],
        "electricity 电量 累计电量 累积电量 总电量 电能 总电能 有功总电能 正向有功总电能 电表读数 \
         Strom Wirkenergie Wirkarbeit Stromzählerstand Zählerstand_Strom",
    ),
    (
        &[VOLUME],
        "volume 体积 累计体积 累计流量 累积流量 总流量 当前累计流量 流量累计 水量 累计水量 累积水量 水表读数 累计气量 \
         Volumen Wasser Wassermenge Wasserzählerstand Zählerstand_Wasser Zählerstand_Volumen",
    ),
    (&[ENERGY], "energy 能量 累计能量 累积能量 Energie Energiemenge Zählerstand_Energie"),
    (
        &[ENERGY, VOLUME],
        "reading meter_reading 读数 表读数 抄表读数 当前读数 本次读数 本期读数 本月读数 累计读数 示数 本期示数 本次示数 \
         表底 表底数 表码 止码 止度 Zählerstand Stand Ablesewert Ablesestand aktueller_Zählerstand aktueller_Stand \
         Zählerstand_neu neuer_Zählerstand Stand_neu",
    ),
    (&[VOLUME, FLOW], "流量"),
    (&[FLOW], "flow 瞬时流量 流速 Durchfluss Volumenstrom"),
    (&[POWER], "power 功率 热功率 瞬时功率 瞬时热量 Leistung Wärmeleistung"),
    (&[SUPPLY_TEMPERATURE], "supply supply_temperature 供水温度 进水温度 供温 Vorlauf Vorlauftemperatur"),
    (&[RETURN_TEMPERATURE], "return return_temperature 回水温度 出水温度 回温 Rücklauf Rücklauftemperatur"),
    (&[OPERATING_TIME], "operating_time 工作时间 累计工作时间 运行时间 累计运行时间 Betriebszeit Betriebsstunden"),
];

/// Other spellings of units. The tonne is not among them, since a tonne of hot water is not a cubic metre.
const UNITS: [(&str, &str); 13] = [
    ("kWh", "千瓦时 Kilowattstunden"),
    ("MWh", "兆瓦时 Megawattstunden"),
    ("GJ", "吉焦 Gigajoule"),
    ("MJ", "兆焦"),
    ("kJ", "千焦"),
    ("m3", "立方米 立方 方 cbm Kubikmeter"),
    ("L", "升 Liter litres"),
    ("kW", "千瓦"),
    ("MW", "兆瓦"),
    ("m3/h", "立方米/小时 立方米/时 立方米每小时"),
    ("degC", "C 摄氏度"),
    ("degF", "F"),
    ("h", "小时 Std Stunden"),
];

/// Parts of the headers of what was used in a period, which is no counter reading.
const CONSUMPTION: [&str; 10] =
    ["consumption", "usage", "verbrauch", "用量", "用热量", "用冷量", "用水量", "用电量", "耗热量", "耗量"];

static WORD_KEYS: LazyLock<Vec<(String, &[&str])>> = LazyLock::new(|| {
    let keys =
        |(quantities, words): (_, &'static str)| words.split_whitespace().map(move |word| (key(word), quantities));
    WORDS.into_iter().flat_map(keys).collect()
});

static UNIT_KEYS: LazyLock<Vec<(String, Unit)>> = LazyLock::new(|| {
    use Dimension::*;
    let symbols = [Energy, Volume, Power, Flow, Time, Temperature].into_iter().flat_map(Unit::symbols);
    let spelled = UNITS.into_iter().flat_map(|(symbol, words)| words.split(' ').map(move |word| (word, symbol)));
    symbols.map(|symbol| (symbol, symbol)).chain(spelled).map(|(word, symbol)| (key(word), Unit::of(symbol))).collect()
});

/// What a header says of its values.
#[derive(Debug, PartialEq)]
pub enum Measure {
    /// The quantity may be [`ENERGY`], which each point makes its own.
    Known(&'static str, Unit),
    /// It names one of these quantities, and no unit.
    NoUnit(&'static [&'static str]),
    /// It names one of these, and then something in brackets that is none of their units.
    OtherUnit(&'static [&'static str]),
}

impl Measure {
    /// `own_key` is the [`key`] of `text`.
    pub fn of(text: &str, own_key: &str) -> Option<Self> {
        if let Some((quantity, unit)) = own_name(own_key) {
            return Some(Self::Known(quantity, unit));
        }
        for (word, quantities) in WORD_KEYS.iter() {
            let Some(rest) = own_key.strip_prefix(word) else { continue };
            if rest.is_empty() {
                return Some(Self::NoUnit(quantities));
            }
            let rest = ["in", "单位"].iter().find_map(|filler| rest.strip_prefix(filler)).unwrap_or(rest);
            if let Some((quantity, unit)) = quantities.iter().find_map(|&each| Some((each, unit_of(each, rest)?))) {
                return Some(Self::Known(quantity, unit));
            }
        }
        let before_bracket = key(text.split_once(['(', '[', '（', '【'])?.0);
        WORD_KEYS.iter().find(|(word, _)| *word == before_bracket).map(|(_, quantities)| Self::OtherUnit(quantities))
    }
}

/// The quantity and unit of one of meterd's own names: a column of `readings`, or a counter in any other unit, such as
/// `heat_mwh`.
pub fn own_name(own_key: &str) -> Option<(&'static str, Unit)> {
    if let Some(column) = Column::ALL.iter().find(|column| column.word().replace('_', "") == own_key) {
        return Some((column.quantity(), column.unit()));
    }
    let counter = Counter::ALL.iter().find(|counter| own_key.starts_with(counter.word()))?;
    let mut symbols = Unit::symbols(dimension_of(counter.word())?);
    let symbol = symbols.find(|symbol| key(symbol) == own_key[counter.word().len()..])?;
    Some((counter.word(), Unit::of(symbol)))
}

/// The unit of a quantity that has this key.
pub fn unit_of(quantity: &str, unit_key: &str) -> Option<Unit> {
    match (quantity, unit_key) {
        // Elsewhere it may be a kWh or a cubic metre.
        (ELECTRICITY, "度") => Some(Unit::KWH),
        _ => unit(unit_key).filter(|unit| unit.dimension() == dimension_of(quantity)),
    }
}

pub fn unit(unit_key: &str) -> Option<Unit> {
    UNIT_KEYS.iter().find(|(known, _)| known == unit_key).map(|(_, unit)| unit.clone())
}

pub fn is_consumption(own_key: &str) -> bool {
    CONSUMPTION.iter().any(|word| own_key.contains(word))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn measure(text: &str) -> Option<Measure> {
        Measure::of(text, &key(text))
    }

    #[test]
    fn the_word_and_the_unit_together_name_the_quantity() {
        for (text, quantity, symbol) in [
            ("累计热量(kWh)", HEAT, "kWh"),
            ("累计热量（kW·h）", HEAT, "kWh"),
            ("累积热量/吉焦", HEAT, "GJ"),
            ("热量(单位:MWh)", HEAT, "MWh"),
            ("电量(度)", ELECTRICITY, "kWh"),
            ("流量(m³)", VOLUME, "m3"),
            ("流量(m³/h)", FLOW, "m3/h"),
            ("供水温度(℃)", SUPPLY_TEMPERATURE, "degC"),
            ("Zählerstand [MWh]", ENERGY, "MWh"),
            ("Zaehlerstand in m³", VOLUME, "m3"),
            ("Zählerstand Kälte (kWh)", COOLING, "kWh"),
            ("Rücklauf °C", RETURN_TEMPERATURE, "degC"),
            ("Volumenstrom l/h", FLOW, "L/h"),
        ] {
            assert_eq!(measure(text), Some(Measure::Known(quantity, Unit::of(symbol))), "{text}");
        }
    }

    #[test]
    fn no_unit_is_guessed() {
        assert_eq!(measure("累计热量"), Some(Measure::NoUnit(&[HEAT])));
        for text in ["累计热量(万kWh)", "累计热量(10kWh)", "累计流量(t)", "读数(度)", "Wärme [kW]", "Wärme [kWh/m²]"]
        {
            assert!(matches!(measure(text), Some(Measure::OtherUnit(_))), "{text}");
        }
        for text in ["Verbrauch [kWh]", "Wärmeverbrauch [kWh]", "上期读数(kWh)", "Zählerstand alt [MWh]", "Standort"]
        {
            assert_eq!(measure(text), None, "{text}");
        }
    }
}
