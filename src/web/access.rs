//! Access control for the pages, since readings are personal data.

use std::collections::HashMap;
use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::Extension;
use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use base64::prelude::{BASE64_STANDARD, Engine};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use tokio::time::Instant;

use super::connections::Peer;
use super::request::PageRequest;
use crate::inventory::{Http, password};
use crate::language::Language;
use crate::util::lock;

const MOST_GUESSES: u32 = 5;
const GUESSES_COUNT_FOR: Duration = Duration::from_secs(60);
/// Past this many guessing addresses all others share one allowance, which bounds both the memory and the guesses.
const MOST_GUESSERS: usize = 64;
/// An open page sends it when it refreshes itself.
const REFRESH_HEADER: &str = "meterd-refresh";
const SECURITY_HEADERS: [(HeaderName, &str); 4] = [
    (
        header::CONTENT_SECURITY_POLICY,
        "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; connect-src 'self'; \
         form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    ),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "no-referrer"),
    (header::CACHE_CONTROL, "no-store"),
];

pub struct AccessControl {
    is_on_loopback: bool,
    hosts: Vec<String>,
    password_file: Option<PathBuf>,
    /// By address: when its first wrong guess was, and how many there have been.
    guesses: Mutex<HashMap<Option<IpAddr>, (Instant, u32)>>,
    passwords: Mutex<Passwords>,
}

/// The digests of the password as it was last read, and of the one before that.
#[derive(Clone, Copy, Default)]
struct Passwords {
    present: Option<[u8; 32]>,
    former: Option<[u8; 32]>,
}

#[derive(Debug, PartialEq)]
enum Refusal {
    ForeignHost,
    NoPasswordSet,
    UnusablePasswordFile,
    PasswordNeeded,
    TooManyGuesses,
}

impl AccessControl {
    pub fn new(settings: &Http) -> Self {
        Self {
            is_on_loopback: settings.listen.ip().to_canonical().is_loopback(),
            hosts: settings.hosts.clone(),
            password_file: settings.password_file.clone(),
            guesses: Mutex::default(),
            passwords: Mutex::default(),
        }
    }

    /// Says in the log if the pages will not be served.
    pub fn log_if_unavailable(&self) {
        match self.password_file.as_deref().map(password::read) {
            Some(Err(why)) => tracing::warn!("the status pages are not served until their password can be read: {why}"),
            None if !self.is_on_loopback => {
                tracing::info!("off loopback, the status pages are served only with a password_file under [http]")
            }
            _ => {}
        }
    }

    fn check(&self, peer: IpAddr, headers: &HeaderMap, now: Instant) -> Result<(), Refusal> {
        // Against DNS rebinding: any web site can point a name of its own at 127.0.0.1, and read what is served there.
        if self.is_on_loopback && !headers.get_all(header::HOST).iter().all(|host| self.is_allowed_host(host)) {
            return Err(Refusal::ForeignHost);
        }
        let Some(file) = &self.password_file else {
            return if self.is_on_loopback { Ok(()) } else { Err(Refusal::NoPasswordSet) };
        };
        let password = password::read(file).map_err(|_| Refusal::UnusablePasswordFile)?;
        let passwords = self.note_password(Sha256::digest(password).into());
        let guess = Sha256::digest(offered_password(headers).ok_or(Refusal::PasswordNeeded)?);
        let mut guesses = lock(&self.guesses);
        guesses.retain(|_, (first, _)| now - *first < GUESSES_COUNT_FOR);
        let guesser = Some(peer).filter(|_| guesses.len() < MOST_GUESSERS || guesses.contains_key(&Some(peer)));
        // Even the right password must wait, or the refusal would tell a guesser that it was wrong.
        if guesses.get(&guesser).is_some_and(|&(_, count)| count >= MOST_GUESSES) {
            return Err(Refusal::TooManyGuesses);
        }
        // Digests have one length, so the time taken says nothing of the password's.
        let is_offered = |digest: [u8; 32]| bool::from(guess[..].ct_eq(&digest));
        if passwords.present.is_some_and(is_offered) {
            return Ok(());
        }
        // Browsers go on sending the old password after a change. That is no guess at the new one.
        if passwords.former.is_some_and(is_offered) {
            return Err(Refusal::PasswordNeeded);
        }
        let (_, count) = guesses.entry(guesser).or_insert((now, 0));
        *count += 1;
        if *count == MOST_GUESSES {
            tracing::warn!("{peer} has given {MOST_GUESSES} wrong passwords for the status pages, and has to wait");
        }
        Err(Refusal::PasswordNeeded)
    }

    fn note_password(&self, digest: [u8; 32]) -> Passwords {
        let mut passwords = lock(&self.passwords);
        if passwords.present != Some(digest) {
            passwords.former = passwords.present.replace(digest);
        }
        *passwords
    }

    fn is_allowed_host(&self, host: &HeaderValue) -> bool {
        let Ok(authority) = Authority::try_from(host.as_bytes()) else { return false };
        let name = authority.host().trim_matches(['[', ']']).trim_end_matches('.').to_lowercase();
        let is_loopback = name.parse::<IpAddr>().is_ok_and(|address| address.to_canonical().is_loopback());
        is_loopback || name == "localhost" || self.hosts.contains(&name)
    }
}

/// The password from a Basic `Authorization` header. The user name is ignored.
fn offered_password(headers: &HeaderMap) -> Option<Vec<u8>> {
    let (scheme, encoded) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    let pair = BASE64_STANDARD.decode(encoded.trim()).ok().filter(|_| scheme.eq_ignore_ascii_case("basic"))?;
    pair.splitn(2, |&byte| byte == b':').nth(1).map(<[u8]>::to_vec)
}

impl Refusal {
    fn response(&self, language: Language) -> Response {
        let said = |english, chinese| format!("{}\n", language.of(english, chinese));
        match self {
            Self::ForeignHost => {
                let why = said(
                    "The pages are not served under this host name. Use localhost, or add it to hosts under [http].",
                    "不通过此主机名提供页面。请使用 localhost，或将它加入 [http] 下的 hosts。",
                );
                (StatusCode::FORBIDDEN, why).into_response()
            }
            Self::NoPasswordSet => {
                let why = said(
                    "Off loopback the pages need a password. Set password_file under [http], and restart meterd.",
                    "监听非本机地址时，页面必须设置密码。请在 [http] 下设置 password_file，然后重启 meterd。",
                );
                (StatusCode::FORBIDDEN, why).into_response()
            }
            Self::UnusablePasswordFile => {
                let why = said(
                    "The password_file under [http] is empty, or meterd cannot read it.",
                    "[http] 下的 password_file 为空，或 meterd 无法读取。",
                );
                (StatusCode::SERVICE_UNAVAILABLE, why).into_response()
            }
            Self::PasswordNeeded => {
                let ask = [(header::WWW_AUTHENTICATE, "Basic realm=\"meterd\", charset=\"UTF-8\"")];
                let why = said("Give the password, with any user name.", "请输入密码，用户名任意。");
                (StatusCode::UNAUTHORIZED, ask, why).into_response()
            }
            Self::TooManyGuesses => {
                let wait = [(header::RETRY_AFTER, GUESSES_COUNT_FOR.as_secs().to_string())];
                let why =
                    said("Too many wrong passwords. Try again in a minute.", "密码错误次数过多，请一分钟后再试。");
                (StatusCode::TOO_MANY_REQUESTS, wait, why).into_response()
            }
        }
    }
}

pub async fn enforce(
    State(access): State<Arc<AccessControl>>,
    Extension(Peer(peer)): Extension<Peer>,
    page: PageRequest,
    request: Request,
    next: Next,
) -> Response {
    let is_refresh = request.headers().contains_key(REFRESH_HEADER);
    let mut response = match access.check(peer, request.headers(), Instant::now()) {
        Ok(()) => next.run(request).await,
        Err(refusal) => refusal.response(page.language),
    };
    if is_refresh {
        // Otherwise the browser holds the answer back while it asks for a password, and the page cannot say what is wrong.
        response.headers_mut().remove(header::WWW_AUTHENTICATE);
    }
    response.headers_mut().extend(SECURITY_HEADERS.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

#[cfg(test)]
mod tests;
