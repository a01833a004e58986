//! The usual English, Chinese and German headers of the columns that hold no value.

use super::headings::Role;

const POINT: &str = "metering_point meter_name 计量点 计量点名称 测点 测点名称 表名 表名称 表计名称 仪表名称 \
                     Messstelle Messstellenname Messpunkt Zählpunkt Zählername Zählerbezeichnung";
const DEVICE: &str = "表计 仪表 Zähler Gerät";
const FLAT: &str = "房号 房间号 房间 室号 门牌号 Wohnung Wohnungsnummer Wohnungsnr Whg WhgNr Wohneinheit WE \
                    Nutzeinheit Nutzungseinheit";
const ENGLISH_FLAT: &str = "flat flat_no flat_number apartment apartment_no apartment_number apt room room_no \
                            room_number dwelling unit unit_no unit_number";
const CUSTOMER_NUMBER: &str = "户号 用户号 用户编号";
const SERIAL_NUMBER: &str = "serial_no meter_serial meter_number meter_no 表号 表编号 表计编号 表具编号 表具号 仪表编号 \
                             热表号 热表编号 热量表号 热量表编号 水表号 水表编号 电表号 电表编号 表身号 出厂编号 序列号 \
                             Zählernummer Zählernr Seriennummer Seriennr Gerätenummer Gerätenr Fabriknummer Fabriknr";

pub static METER: Role = Role::new("meter", &[POINT, DEVICE, FLAT, CUSTOMER_NUMBER]);
/// Those among the headers of [`METER`] that name a dwelling, which may have several points under other names.
pub static DWELLING: Role = Role::new("flat", &[FLAT, CUSTOMER_NUMBER]);
pub static SERIAL: Role =
    Role::new("serial", &["serial_number", SERIAL_NUMBER, "设备编号 设备号 表地址 Sekundäradresse"]);
pub static SITE: Role = Role::new("site", &["站点 站点名称"]);
pub static FLAGS: Role = Role::new("flags", &[]);
pub static FACTOR: Role = Role::new("factor", &[]);
pub static UNIT: Role = Role::new("unit", &["计量单位 Maßeinheit", "单位 Einheit"]);
pub static NOTE: Role = Role::new(
    "note",
    &["notes remark remarks comment comments 备注 说明 附注 \
               Bemerkung Bemerkungen Anmerkung Anmerkungen Notiz Notizen Kommentar Hinweis"],
);

/// A day, perhaps with its time.
pub static READ_AT: Role = Role::new(
    "read_at",
    &[
        "local_time",
        "timestamp",
        "datetime",
        "date",
        "reading_date read_date 抄表日期 读表日期 读数日期 抄表日期时间 Ablesedatum Ablesetag Ablesezeitpunkt \
         Auslesedatum Auslesezeitpunkt abgelesen_am",
        "日期时间 时间戳 采集日期 Zeitpunkt Zeitstempel Datum_Uhrzeit Datum_Zeit Datum_und_Uhrzeit",
        "日期 Datum",
        "Stichtag",
    ],
);
/// The time of day beside a [`READ_AT`], or else the whole time.
pub static TIME: Role = Role::new(
    "time",
    &[
        "reading_time read_time 抄表时间 读表时间 读数时间 Ablesezeit Ableseuhrzeit Auslesezeit",
        "采集时间 数据时间",
        "时间 Uhrzeit Zeit",
    ],
);

/// In a list of accounts, a customer's number is the account.
pub static ASSIGNED_METER: Role = Role::new("meter", &[POINT, DEVICE, FLAT, SERIAL_NUMBER]);
pub static ACCOUNT: Role = Role::new(
    "account",
    &[
        "account_number account_no account_id 账号 帐号 账户 帐户 账户号 账户编号 Konto Kontonummer Kontonr Vertragskonto",
        "customer_number customer_no 户号 用户号 用户编号 客户号 客户编号 \
         Kundennummer Kundennr Mieternummer Mieternr Nutzernummer Nutzernr Debitor Debitorennummer",
        "customer tenant 用户 客户 住户 租户 户主 Kunde Mieter Nutzer",
    ],
);
pub static FROM: Role = Role::new(
    "from",
    &[
        "valid_from from_date since start start_date 起始日期 开始日期 生效日期 起始日 起始时间 开始时间 \
         ab von seit gültig_ab gültig_von Beginn Startdatum",
        "move_in move_in_date 入住日期 入住时间 起租日期 Einzug Einzugsdatum Mietbeginn Nutzungsbeginn Vertragsbeginn",
        "date 日期 Datum",
    ],
);

/// In a list of meters to install, what becomes the name.
pub static LISTED_NAME: Role =
    Role::new("name", &[POINT, "meter point 名称", DEVICE, FLAT, ENGLISH_FLAT, CUSTOMER_NUMBER]);
pub static LISTED_FLAT: Role = Role::new("flat", &[FLAT, ENGLISH_FLAT]);
pub static LISTED_NUMBER: Role = Role::new(
    "number",
    &[
        "serial serial_number",
        SERIAL_NUMBER,
        "secondary secondary_address meter_id 表地址 二次地址 Sekundäradresse",
        "设备编号 设备号 SN",
        "new_serial new_serial_no new_serial_number new_meter new_meter_no new_meter_number 新表号 新表编号 \
         neue_Zählernummer Zählernummer_neu",
    ],
);
/// These also stand for a row's count, a street or a name, so they give the number only if nothing else does.
pub static LISTED_DEVICE: Role = Role::new("meter", &[DEVICE, "id"]);
pub static LISTED_ADDRESS: Role = Role::new(
    "address",
    &[
        "primary primary_address unit_id slave_id modbus_address 通讯地址 通信地址 从站地址 站号 一次地址 Primäradresse",
        "地址 Adresse",
    ],
);
pub static LISTED_BUS: Role = Role::new("bus", &["bus_name 总线 总线名 总线名称 总线号"]);
/// These name buses in some lists, and are mere labels in others.
pub static LISTED_RISER: Role = Role::new("riser", &["立管 立管号 Strang Steigstrang", "line 线路 回路 通道 Linie"]);
