//! The words beside a finding's title, in either language. Pure.

use std::io::ErrorKind;
use std::time::Duration;

use jiff::Timestamp;
use jiff::tz::TimeZone;

use crate::document::parse::human;
use crate::language::Language;
use crate::line::dial_in::GatewayStatus;
use crate::line::{Endpoint, PortFault, PortWarning};
use crate::poll::Failure;
use crate::protocol::Reason;
use crate::reading::{Counter, NoTotal};

/// `last_read_at` is of the last reading that a poll gave.
pub fn silence(last_read_at: Option<Timestamp>, zone: &TimeZone, t: Language) -> String {
    let Some(at) = last_read_at else { return never_read(t).into() };
    let time = zone.to_datetime(at).strftime("%Y-%m-%d %H:%M");
    t.of(format!("silent since {time}"), format!("自 {time} 起无应答"))
}

pub fn never_read(t: Language) -> &'static str {
    t.of("no poll has ever given a reading", "从未抄到读数")
}

pub fn port_fault(fault: &PortFault, endpoint: &Endpoint, t: Language) -> String {
    use ErrorKind::*;
    let is_serial = matches!(endpoint, Endpoint::Serial(_));
    let cause = match fault.kind {
        NotFound if is_serial => "找不到该设备，请插好转换器，或在 /dev/serial/by-id 下核对其名称",
        NotFound => "找不到该主机名，请核对网关地址和 DNS",
        PermissionDenied => "没有使用该端口的权限，请检查用户组（通常为 dialout）和服务的设备权限",
        ResourceBusy => "端口被其他程序占用",
        TimedOut if is_serial => "转换器没有响应，请拔下后重新插入",
        TimedOut => "连接网关超时，请检查其电源、地址和网络",
        ConnectionRefused => "网关拒绝连接，请核对其地址和端口",
        HostUnreachable | NetworkUnreachable | NetworkDown => "网络不通，无法到达网关",
        UnexpectedEof | ConnectionReset | ConnectionAborted | BrokenPipe => "端口一打开就被对端断开",
        QuotaExceeded => "打开的文件数已达上限，请调高 LimitNOFILE",
        Unsupported => "端口不支持清单中的串口参数或 RS-485 模式",
        _ if is_serial => "端口无法使用，请确认它是串口且转换器正常",
        _ => "无法连接网关，请检查其电源、地址和端口",
    };
    t.explained(&fault.text, cause)
}

pub fn port_warning(warning: &PortWarning, t: Language) -> String {
    let chinese = match warning {
        PortWarning::SettingsNotTaken { asked, taken } => {
            format!("端口设定为 {asked}，实际却按 {taken} 运行；请改用支持 {asked} 的端口")
        }
        PortWarning::PolarityNotTaken { asked } => {
            format!("端口设定为 rs485 = \"{asked}\"，但其串口芯片只支持 \"{}\"", asked.opposite())
        }
        PortWarning::Shared { holders } => format!("同时使用该端口的还有：{holders}"),
    };
    t.of(warning.to_string(), chinese)
}

pub fn listen_fault(fault: &str, t: Language) -> String {
    t.explained(fault, "无法监听供网关连入的端口：该端口已被占用，或 [dial_in] 中的地址不可用")
}

pub fn gateway_away(gateway: &GatewayStatus, fault: &PortFault, t: Language) -> String {
    let chinese = match gateway.peer {
        Some(peer) => format!("网关断开后未再连入，上次来自 {peer}"),
        None => "meterd 启动以来，网关尚未连入".into(),
    };
    t.of(fault.text.clone(), chinese)
}

/// `trouble` is the text of the `failure`.
pub fn unreadable(trouble: &str, failure: Option<Failure>, t: Language) -> String {
    let cause = match failure {
        Some(Failure::Undecodable(Reason::Encrypted)) => "应答已加密，无法解析",
        Some(Failure::Undecodable(Reason::UnknownData)) => "应答中有型号配置不认识的数据类型",
        Some(Failure::Undecodable(Reason::UnknownLayout)) => "应答的格式与型号配置不符",
        Some(Failure::Undecodable(Reason::UnknownUnit)) => "应答中有未知的单位",
        Some(Failure::Undecodable(Reason::BadScale)) => "应答中的倍率无效",
        Some(Failure::Undecodable(Reason::Malformed)) => "应答的内容不符合协议",
        Some(Failure::Undecodable(Reason::NoValues)) => "应答中没有任何数值",
        Some(Failure::Refused | Failure::Unanswered(_)) | None => "仪表拒绝了请求",
    };
    t.explained(trouble, cause)
}

pub fn no_total(why: &NoTotal, t: Language) -> String {
    let name = |counter: Counter| match counter {
        Counter::Heat => "累计热量",
        Counter::Cooling => "累计冷量",
        Counter::Electricity => "累计电量",
        Counter::Volume => "累计流量",
    };
    let chinese = match why {
        NoTotal::Invalid(counter) => format!("仪表将{}标记为无效，请查看表上显示的故障码", name(*counter)),
        NoTotal::NothingLikely { counter, is_channel: true } => {
            format!("仪表未发送该通道的{}；对所属仪表运行“meterd read”可列出其全部记录", counter.map_or("累计值", name))
        }
        NoTotal::NothingLikely { counter, is_channel: false } => {
            format!("仪表发送的记录中没有{}，请核对其 medium 和型号配置", counter.map_or("累计值", name))
        }
        NoTotal::Unclear { counter, listed, is_tariff, line } => {
            let caution = if *is_tariff {
                "单个费率可能只是总量的一部分，且 max_telegrams 可能使其他费率读不到；"
            } else {
                ""
            };
            let listed = listed.join("、");
            format!(
                "无法确定哪项记录是{}，可能是：{listed}；{caution}请与表上显示核对，并在清单中添加一行，如 {line}",
                name(*counter)
            )
        }
    };
    t.of(why.to_string(), chinese)
}

/// As in "1m 15s".
pub fn duration(duration: Duration, t: Language) -> String {
    let seconds = duration.as_secs();
    let parts = [
        (seconds / 3600, "小时"),
        (seconds / 60 % 60, "分钟"),
        (seconds % 60, "秒"),
        (duration.subsec_millis().into(), "毫秒"),
    ];
    let chinese: Vec<String> =
        parts.iter().filter(|(count, _)| *count > 0).map(|(count, unit)| format!("{count} {unit}")).collect();
    t.of(human(duration), if chinese.is_empty() { "0 秒".into() } else { chinese.join(" ") })
}
