//! What to do about a hold.

use super::{Hold, Reason};
use crate::language::Language;

impl Hold {
    pub fn advice(&self, t: Language) -> &'static str {
        match self.reason {
            Reason::Leap { .. } | Reason::ExtraDigit { .. } | Reason::Conflict { .. } => {
                t.of("check the readings, and `void` a wrong one", "请核对读数，用 `void` 作废错误的一条")
            }
            Reason::Fall { .. } => t.of(
                "`void` a wrong reading, or find out whether the meter was exchanged or rolled over",
                "请用 `void` 作废错误读数，或查明是否换过表、计数是否翻转",
            ),
            Reason::LeftOut { .. } => {
                t.of("`void` it, and `import` the right one", "请用 `void` 作废该读数，再用 `import` 导入正确读数")
            }
            Reason::Excursion { .. } => t.of("`void` the readings in between", "请用 `void` 作废其间的读数"),
            Reason::Rescaled { .. } => t.of(
                "compare with the display, then `redecode` the wrong readings, or `void` them and `import` them anew",
                "请与表盘核对，再用 `redecode` 重新解析错误读数，或用 `void` 作废后用 `import` 重新导入",
            ),
            Reason::OtherHours { .. } => t.of(
                "if it was exchanged, `import` the fitter's slip with both serials",
                "如已换表，请用 `import` 导入写有新旧表号的换表单",
            ),
            Reason::FlowWithoutEnergy { .. } | Reason::Frozen { .. } | Reason::HoursLost { .. } => {
                t.of("have the meter checked, and `substitute` an amount", "请安排验表，并用 `substitute` 核定用量")
            }
            Reason::Mismatch { .. } | Reason::EnergyWithoutFlow { .. } => t.of(
                "compare with the display, and have the meter and its sensors checked",
                "请与表盘核对，并安排检查仪表及其传感器",
            ),
            Reason::Foreign { .. } | Reason::Traded { .. } | Reason::Swapped { .. } => t.of(
                "compare the meters on site, then give the readings to their own point with `meterd move`, and --swap if \
                 each has the other's",
                "请到现场核对仪表，再用 `meterd move` 把读数转到所属计量点；两户互串时加 --swap",
            ),
            Reason::Shared { .. } => t.of(
                "compare the meters on site, then `void` the readings of the wrong point, or `rename` it if both are one",
                "请到现场核对仪表，再用 `void` 作废记错的一方的读数；如两者是同一计量点，用 `rename` 合并",
            ),
            Reason::ExchangeGap { .. } => t.of(
                "`import` the fitter's slip, or `substitute` an amount",
                "请用 `import` 导入换表单，或用 `substitute` 核定用量",
            ),
            Reason::DeadBeforeExchange { .. } => t.of("`substitute` an amount", "请用 `substitute` 核定用量"),
            Reason::LateStart => t.of(
                "`import` the missing reading, or `substitute` an amount",
                "请用 `import` 补录缺少的读数，或用 `substitute` 核定用量",
            ),
            Reason::NoUse { .. } | Reason::Standstill => t.of(
                "if somebody lives there, have the meter checked; else `accept` it",
                "如有人居住，请安排验表；否则用 `accept` 认可",
            ),
            Reason::LowUse { .. } | Reason::HighUse { .. } => t.of(
                "ask the tenant and `accept` it, or have the meter checked",
                "请向住户核实后用 `accept` 认可，或安排验表",
            ),
            Reason::LowWhileSilent { .. } => t.of("find out whether the meter had power", "请查明仪表当时是否断电"),
            Reason::Leak { .. } => t.of("look for a leak", "请排查是否漏水"),
            Reason::OddSpread { .. } => {
                t.of("have the temperature sensors and the valves checked", "请安排检查温度传感器和阀门")
            }
        }
    }
}
