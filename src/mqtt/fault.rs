//! Why nothing can be published. No variant holds a password.

use std::io;

use crate::language::Language;
use crate::store;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Fault {
    /// The password or the CA cannot be read.
    Settings(String),
    Unreachable(String),
    Tls(String),
    LoginRefused,
    /// For another reason, with MQTT's name for it.
    Refused(String),
    Silent,
    Closed,
    Broken(String),
    NotMqtt,
    Database(String),
    NoThread(String),
    Crashed,
}

impl Fault {
    pub fn describe(&self, t: Language) -> String {
        let (what, cause) = match self {
            Self::Settings(cause) => {
                (t.of("the password or the CA cannot be used", "密码或 CA 证书无法使用"), Some(cause))
            }
            Self::Unreachable(cause) => (t.of("the broker cannot be reached", "无法连接服务器"), Some(cause)),
            Self::Tls(cause) => (t.of("TLS has failed", "TLS 握手失败"), Some(cause)),
            Self::LoginRefused => {
                (t.of("the broker refuses the user or the password", "服务器拒绝了用户名或密码"), None)
            }
            Self::Refused(cause) => (t.of("the broker refuses the connection", "服务器拒绝连接"), Some(cause)),
            Self::Silent => (t.of("the broker does not answer", "服务器无响应"), None),
            Self::Closed => (t.of("the broker has closed the connection", "服务器已断开连接"), None),
            Self::Broken(cause) => (t.of("the connection has broken", "连接已中断"), Some(cause)),
            Self::NotMqtt => (
                t.of("the answer is not MQTT; check the port and mqtts://", "应答不是 MQTT，请检查端口和 mqtts://"),
                None,
            ),
            Self::Database(cause) => (t.of("the local database cannot be used", "本机数据库无法使用"), Some(cause)),
            Self::NoThread(cause) => (t.of("no thread can be started", "无法启动线程"), Some(cause)),
            Self::Crashed => (t.of("publishing has crashed; restart meterd", "发布程序已崩溃，请重启 meterd"), None),
        };
        match cause {
            Some(cause) => format!("{what}{}{cause}", t.of(": ", "：")),
            None => what.into(),
        }
    }
}

impl From<store::Error> for Fault {
    fn from(error: store::Error) -> Self {
        Self::Database(error.to_string())
    }
}

/// For an open connection.
impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::UnexpectedEof => Self::Closed,
            _ => Self::Broken(error.to_string()),
        }
    }
}

impl From<tokio::time::error::Elapsed> for Fault {
    fn from(_: tokio::time::error::Elapsed) -> Self {
        Self::Silent
    }
}
