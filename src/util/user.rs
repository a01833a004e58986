//! Who runs a command, for the record in `events`.

use std::{env, fs};

/// The user and the host, as in `anna@office`. Under sudo it also names the user who called sudo.
pub fn who() -> String {
    let uid = rustix::process::getuid().as_raw();
    let passwd = fs::read_to_string("/etc/passwd").unwrap_or_default();
    // A user from a directory service is not in that file.
    let user = name_in(&passwd, uid).or_else(|| env::var("USER").ok()).unwrap_or_else(|| format!("uid {uid}"));
    let host = rustix::system::uname().nodename().to_string_lossy().into_owned();
    match env::var("SUDO_USER") {
        Ok(caller) if !caller.is_empty() && caller != user => format!("{caller} as {user}@{host}"),
        _ => format!("{user}@{host}"),
    }
}

/// An event's detail: what was done, why, and by whom.
pub fn signed(what: &str, reason: Option<&str>) -> String {
    match reason {
        Some(reason) => format!("{what}: {reason} (by {})", who()),
        None => format!("{what} (by {})", who()),
    }
}

fn name_in(passwd: &str, uid: u32) -> Option<String> {
    let has_uid = |line: &&str| line.split(':').nth(2) == Some(&uid.to_string());
    passwd.lines().find(has_uid)?.split(':').next().map(str::to_owned)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_user_is_found_by_the_third_field() {
        let passwd = "root:x:0:0::/root:/bin/sh\nanna:x:1000:7::/home/anna:/bin/sh\n";
        assert_eq!(name_in(passwd, 1000).as_deref(), Some("anna"));
        assert_eq!(name_in(passwd, 7), None);
    }
}
