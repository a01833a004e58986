//! Each finding in plain words, with what to try.

use super::FindingKind;
use crate::language::Language;

impl FindingKind {
    pub fn title(self, language: Language) -> &'static str {
        language.of(self.wording()[0][0], self.wording()[1][0])
    }

    pub fn advice(self, language: Language) -> &'static str {
        language.of(self.wording()[0][1], self.wording()[1][1])
    }

    /// A title and advice, in English and in Chinese.
    fn wording(self) -> [[&'static str; 2]; 2] {
        match self {
            Self::SiteQuiet => [
                [
                    "The site has gone quiet",
                    "Check its concentrator's power and network, and that meterd runs there. If only the network is \
                     down, the readings are safe there and will be delivered. Its other findings are the last known.",
                ],
                [
                    "站点失联",
                    "请检查该站点集中器的电源和网络，以及 meterd 是否在运行。如果只是网络中断，读数仍保存在集中器中，恢复后会自动补传。其余诊断为失联前的情况。",
                ],
            ],
            Self::Other => [
                ["A finding of a newer version", "Run “meterd status” on the site, or upgrade this meterd."],
                ["较新版本的诊断", "请在该站点运行“meterd status”，或升级本机的 meterd。"],
            ],
            Self::DatabaseFault => [
                [
                    "The local database is failing",
                    "Check the disk and its free space, or end the program that has locked the database. \
                     New readings wait in memory, so do not switch off.",
                ],
                ["本地数据库故障", "请检查磁盘及剩余空间，或结束锁住数据库的程序。新读数暂存在内存中，请勿断电。"],
            ],
            Self::PortDown => [
                [
                    "A bus's port is down",
                    "The error says why. If it names no other cause, check that the adapter is plugged in, or that the \
                     gateway has power and a network. The port is retried by itself.",
                ],
                [
                    "总线端口不可用",
                    "原因见错误信息。如未指明其他原因，请检查转换器是否插好，或网关的电源和网络是否正常。端口会自动重试。",
                ],
            ],
            Self::GatewayAway => [
                [
                    "A gateway has not dialled in",
                    "Check its power, its antenna, its SIM card's credit, and the server's address and port in its \
                     settings. If it is among the unknown gateways, correct its ID or allow in the inventory.",
                ],
                [
                    "网关未连入",
                    "请检查网关的电源、天线、SIM 卡余额，以及其设置中的服务器地址和端口。如果它出现在未知网关中，请更正清单中的 ID 或 allow。",
                ],
            ],
            Self::GatewayIdShared => [
                [
                    "Two gateways seem to have one ID",
                    "New connections keep displacing open ones, so another building's meters may answer for these. \
                     Give each gateway its own ID or port, and check the readings since. If there is only one, its \
                     signal is poor.",
                ],
                [
                    "疑似两台网关使用同一 ID",
                    "新连接不断顶替现有连接，读到的可能是其他楼栋的仪表。请为每台网关设置各自的 ID 或端口，并核对此后的读数。如果确实只有一台，则是信号不佳。",
                ],
            ],
            Self::PortShared => [
                [
                    "Another program uses a bus's port",
                    "It takes replies away, or sends bytes of its own. End it, or move the bus to another port, before \
                     you look at the wiring.",
                ],
                [
                    "总线端口被其他程序占用",
                    "该程序会取走应答或自行发送数据。请先结束该程序或改用其他端口，再检查接线。",
                ],
            ],
            Self::PortSettings => [
                [
                    "A bus's port did not take its settings",
                    "Its chip cannot do what the inventory asks. Use another port or adapter. If the meters are read \
                     all the same, give the inventory the settings that the port runs at.",
                ],
                [
                    "总线端口未接受设定的参数",
                    "端口芯片不支持清单中的设定。请改用其他端口或转换器；如果仍能正常抄表，请把清单改为端口的实际参数。",
                ],
            ],
            Self::BusSilent => [
                [
                    "A whole bus is silent",
                    "The port is open, but no meter answers. Check the bus's power, its wiring (A and B may be \
                     swapped), and that the port and baud rate are the right ones.",
                ],
                [
                    "整条总线无应答",
                    "端口已打开，但没有仪表应答。请检查总线供电、接线（A、B 可能接反），以及端口和波特率是否正确。",
                ],
            ],
            Self::MeterSilent => [
                [
                    "A meter is silent",
                    "Check its wires and its battery, and compare the address on its label with the inventory's. \
                     If it has been exchanged, list the new meter's address. “meterd scan” can find that address (for \
                     M-Bus, add --secondary). Some CJ/T 188 meters cannot be found that way; read their label.",
                ],
                [
                    "仪表无应答",
                    "请检查该表的接线和电池，并核对铭牌地址与清单是否一致。如已换表，请把新表地址写入清单。扫描总线可找到该地址：M-Bus 表需加 --secondary；CJ/T 188 表仅在支持部分通配地址时才能找到。",
                ],
            ],
            Self::MeterUnreadable => [
                [
                    "A meter answers, but gives no reading",
                    "It refuses, or its reply cannot be decoded. Check its profile; its events hold the frame.",
                ],
                ["仪表有应答但没有读数", "仪表拒绝请求，或应答无法解析。请检查其型号配置；原始帧保存在事件中。"],
            ],
            Self::NoTotal => [
                [
                    "A meter answers, but gives no total to bill",
                    "Compare the records that it sends with its display, and name the right one with totals in its entry \
                     of the inventory. “meterd read METER” lists them all.",
                ],
                [
                    "仪表有应答但没有可计费的累计值",
                    "请将仪表发送的各项记录与表上显示对照，并在清单中用 totals 指定正确的一项。“meterd read 表名”可列出全部记录。",
                ],
            ],
            Self::WalBlocked => [
                [
                    "An unfinished query is filling the disk",
                    "End the program that has the local database open, such as a sqlite3 shell left in a pager. \
                     The room is then freed by itself. Never delete the -wal file: it holds readings.",
                ],
                [
                    "未结束的查询正在占满磁盘",
                    "请结束打开本地数据库的程序，例如停在分页器中的 sqlite3。之后空间会自动释放。切勿删除 -wal 文件，其中存有读数。",
                ],
            ],
            Self::PostgresFault => [
                [
                    "Postgres is not taking readings",
                    "They are safe on the concentrator, and will be delivered. Check the network, the server and the password.",
                ],
                ["读数无法送达 Postgres", "读数已安全保存在集中器上，恢复后会自动补传。请检查网络、服务器和密码。"],
            ],
            Self::MqttFault => [
                [
                    "The MQTT broker is not getting readings",
                    "They are stored as usual, and the newest will be published. Check the network, the broker, the \
                     password and the certificate.",
                ],
                ["读数无法发布到 MQTT 服务器", "读数照常保存，恢复后会发布最新读数。请检查网络、服务器、密码和证书。"],
            ],
            Self::BacklogGrowing => [
                [
                    "The backlog is growing",
                    "Readings come faster than they reach their database. Check the disk, and the link to Postgres.",
                ],
                ["积压持续增长", "读数产生的速度快于入库速度。请检查磁盘，以及到 Postgres 的连接。"],
            ],
            Self::HostClockBehind => [
                [
                    "This computer's clock is behind",
                    "New readings are left out of consumption until it is right. Synchronise it, or set it and run \
                     “meterd confirm-clock”.",
                ],
                [
                    "本机时钟落后",
                    "时钟校准之前，新读数不计入用量。请同步时间，或手动设置后运行“meterd confirm-clock”。",
                ],
            ],
            Self::BusDamage => [
                [
                    "Checksum errors across a bus",
                    "That points to noise or termination. Check the shield and the terminators at both ends, keep \
                     the cable away from pumps and drives, or try a lower baud rate. If no reply is sound, check the \
                     parity.",
                ],
                [
                    "总线上多处校验错误",
                    "多为干扰或终端电阻问题。请检查屏蔽层和两端的终端电阻，使线缆远离水泵和变频器，或降低波特率。如果所有应答都出错，请核对校验位。",
                ],
            ],
            Self::AddressDamage => [
                [
                    "Checksum errors at one address",
                    "Two meters may share this address: disconnect this one, and see whether another still answers. \
                     Otherwise check its terminals and its branch of the cable.",
                ],
                [
                    "单个地址校验错误",
                    "可能有两块表使用同一地址：请断开该表，看是否仍有应答。否则请检查其端子和分支线缆。",
                ],
            ],
            Self::DamageUnclear => [
                [
                    "Checksum errors of unclear cause",
                    "There are too few to tell noise on the bus from a fault at one address. Further polls will show \
                     which it is. The bus's page on the concentrator has each meter's errors.",
                ],
                [
                    "校验错误，原因待定",
                    "错误次数尚少，还无法区分是总线干扰还是单个地址的故障，继续抄表后即可判断。各表的错误次数见集中器上的总线页面。",
                ],
            ],
            Self::RoundTooLong => [
                [
                    "A round takes longer than its interval",
                    "Meters are read less often than asked. Lengthen the interval, raise the baud rate, or split \
                     the bus.",
                ],
                ["一轮抄表超过了抄表间隔", "抄表频率低于设定值。请加大间隔、提高波特率，或拆分总线。"],
            ],
            Self::MetersCrossed => [
                [
                    "A point is read from another point's meter",
                    "Compare the serial numbers on the meters with the inventory's addresses, and correct those. Then \
                     put the readings right with the command shown; of two, run only the one whose reason is true. \
                     Until then, their months are not billable.",
                ],
                [
                    "计量点读到了其他计量点的仪表",
                    "请核对表上的表号与清单中的地址并加以更正，再用所示命令更正读数；如有两条，只执行原因属实的一条。读数更正之前，相关月份不可计费。",
                ],
            ],
            Self::CounterWrong => [
                [
                    "A meter's total is wrong",
                    "Its own readings contradict it. Compare them with its display, and have it checked before more \
                     use goes unmeasured.",
                ],
                ["仪表累计值有误", "该表自身的读数相互矛盾。请与表上显示值核对，并尽快检修，以免继续漏计。"],
            ],
            Self::SensorFault => [
                [
                    "A meter reports a sensor fault",
                    "It may be counting nothing. Check the sensors and their cables, and the code on its display.",
                ],
                ["仪表报告传感器故障", "仪表可能已停止计量。请检查传感器及其线缆，并查看表上显示的故障码。"],
            ],
            Self::SensorsSwapped => [
                [
                    "Supply is colder than return while water flows",
                    "The two temperature sensors are probably swapped. Check which pipe each is in; if this meter \
                     measures cooling, give it medium = \"cooling\".",
                ],
                [
                    "有流量时供水温度低于回水温度",
                    "两支温度传感器很可能装反。请核对各自所在的管道；如果是冷量表，请设置 medium = \"cooling\"。",
                ],
            ],
            Self::FlowWithoutEnergy => [
                [
                    "Water flows, but no energy is counted",
                    "Check that both temperature sensors sit in their pockets, and that no bypass is open.",
                ],
                ["有流量但未累计能量", "请检查两支温度传感器是否插入套管，以及旁通阀是否未关。"],
            ],
            Self::UnusualUse => [
                [
                    "A meter counts nothing, or an unusual amount",
                    "The flat may be empty, or have a leak. If neither is so, have the meter checked.",
                ],
                ["仪表无用量或用量异常", "可能是房屋空置或有泄漏。如两者都不是，请检修仪表。"],
            ],
            Self::BatteryLow => [
                ["A meter's battery is low", "Have the battery or the meter replaced before it stops counting."],
                ["仪表电池欠压", "请在仪表停止计量之前更换电池或仪表。"],
            ],
            Self::ClockAdrift => [
                [
                    "A meter's clock is adrift",
                    "Its own archive is cut at the wrong time. Run “meterd send METER set-clock”, or set \
                     correct_clock in the inventory. A DL/T 645 meter that is over five minutes out needs its maker's tool.",
                ],
                [
                    "仪表时钟偏差过大",
                    "表内历史数据的结算时刻会出错。请运行“meterd send 表名 set-clock”，或在清单中设置 correct_clock。偏差超过 5 分钟的 DL/T 645 电表须用厂家工具校时。",
                ],
            ],
        }
    }
}
