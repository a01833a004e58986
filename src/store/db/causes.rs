//! The causes of a database's faults, in Chinese.

use std::io;

use super::error::{Error, SqliteFault};
use super::refusal::Refusal;
use crate::language::{Bilingual, Language};

const POOLER: &str = "连接池不支持会话模式，请为其设置 pool_mode = session";
const NO_RIGHTS: &str = "数据库用户权限不足";
const NOT_WRITABLE: &str = "无法打开或写入数据库文件，请检查文件及其目录的权限";

/// By the start of Postgres's SQLSTATE. The first that fits counts.
const BY_SQLSTATE: [(&str, &str); 13] = [
    ("28P01", "密码验证失败，请核对用户名和密码"),
    ("28", "服务器不允许该用户登录，请核对用户名和 pg_hba.conf"),
    ("3D000", "服务器上没有这个数据库"),
    ("42501", NO_RIGHTS),
    ("42P05", POOLER),
    ("26000", POOLER),
    ("08P01", POOLER),
    ("53100", "服务器磁盘已满"),
    ("53300", "服务器的连接数已满"),
    ("57P", "服务器正在启动或关闭"),
    ("57014", "服务器取消了查询，可能是等待过久"),
    ("55P03", "数据表被其他程序锁住"),
    ("25006", "服务器处于只读状态"),
];

impl Error {
    pub fn bilingual(&self) -> Bilingual {
        Bilingual::worded(|language| self.in_language(language))
    }

    pub fn in_language(&self, language: Language) -> String {
        language.explained(self, self.chinese_cause())
    }

    fn chinese_cause(&self) -> &'static str {
        match self {
            Self::At { cause, .. }
            | Self::ReadingsLost { cause, .. }
            | Self::ReadingsSaved { cause, .. }
            | Self::BooksUnreachable(cause) => cause.chinese_cause(),
            Self::Io(error) | Self::Sql(sqlx::Error::Io(error)) => of_io(error.kind()),
            Self::Sql(sqlx::Error::Tls(_)) => "TLS 连接失败，请检查服务器证书和 sslmode",
            Self::Sql(_) => self.engines_cause().unwrap_or("数据库报告错误"),
            Self::Refused(Refusal::OtherZoneInPostgres { .. }) => "清单中的时区与 Postgres 中本站的时区不一致",
            Self::Refused(_) => "操作被拒绝",
            Self::BadRow { .. } | Self::MissingRow(_) => "数据库中有记录被改动或已损坏",
            Self::UnknownZone(_) => "本机不认识该时区，请安装 tzdata",
            Self::NewerFormat(_) | Self::ReleaseTooOld { .. } => "数据库需要更新版本的 meterd，请升级",
            Self::Migration(_) | Self::MigrationTimedOut => "数据库升级未能完成",
            Self::NoDatabase => "数据库尚不存在",
            Self::AlreadyRunning => "另一个 meterd 正在使用该数据库",
            Self::Moved(_) => "数据库文件在使用中被移动、替换或删除，请重启 meterd",
            Self::FolderNotWritable(kind) => of_io(*kind),
            Self::DiskFilledByLog(_) => "有程序的查询一直未结束，日志已占满磁盘，请结束该程序",
            Self::NoAnswer | Self::StoppedAnswering => "服务器没有响应，连接超时",
            Self::SessionChanged => POOLER,
            Self::DeliveryLost => "服务器丢失了刚收到的数据",
            Self::RowsHeldBack(_) => "部分记录未被接收，已留在本机等待重试",
            Self::NotUpgraded => "该数据库目前只有 0.1 版的站点写入，升级任一站点后才能显示站点状态",
            Self::NoTables(_) => "还没有站点向该数据库上传数据，或该用户无权访问",
            Self::NoRightToRead(_) | Self::NoRightToDecide(_) => NO_RIGHTS,
            _ => "数据库操作未能完成",
        }
    }

    fn engines_cause(&self) -> Option<&'static str> {
        if let Some(code) = self.postgres_code() {
            return BY_SQLSTATE.iter().find(|(start, _)| code.starts_with(start)).map(|(_, cause)| *cause);
        }
        Some(match self.sqlite_fault()? {
            SqliteFault::Locked => "数据库被其他程序锁住",
            SqliteFault::NotWritable => NOT_WRITABLE,
            SqliteFault::Damaged => "数据库文件已损坏，请从备份恢复",
            SqliteFault::DiskFullOrFailing => "磁盘已满或出现故障",
        })
    }
}

fn of_io(kind: io::ErrorKind) -> &'static str {
    use io::ErrorKind::*;
    match kind {
        ConnectionRefused => "服务器拒绝连接，请检查 Postgres 是否在运行，以及地址和端口",
        TimedOut => "连接超时，请检查网络",
        HostUnreachable | NetworkUnreachable | NetworkDown => "网络不通，无法到达服务器",
        ConnectionReset | ConnectionAborted | BrokenPipe | UnexpectedEof => "连接被中断",
        StorageFull | QuotaExceeded => "磁盘已满",
        PermissionDenied | ReadOnlyFilesystem => NOT_WRITABLE,
        NotFound => "找不到所需的文件或套接字",
        _ => "无法访问数据库，请检查主机名、网络和磁盘",
    }
}
