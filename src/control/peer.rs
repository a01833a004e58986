//! Who may use the socket: root, the daemon's user, and the members of its group.

use std::os::fd::AsRawFd;

use tokio::net::UnixStream;

const MOST_GROUPS: usize = 1024;

#[derive(Debug)]
pub struct Identity {
    pub uid: u32,
    pub groups: Vec<u32>,
}

impl Identity {
    /// The peer's user and groups, as the kernel noted them when it connected.
    pub fn of_peer(stream: &UnixStream) -> std::io::Result<Self> {
        let credentials = stream.peer_cred()?;
        let mut groups = supplementary_groups(stream);
        groups.push(credentials.gid());
        Ok(Self { uid: credentials.uid(), groups })
    }

    pub fn may_command(&self, daemons_uid: u32, daemons_gid: u32) -> bool {
        [0, daemons_uid].contains(&self.uid) || self.groups.contains(&daemons_gid)
    }
}

/// The peer's supplementary groups; none if the kernel will not say.
#[allow(unsafe_code)]
fn supplementary_groups(stream: &UnixStream) -> Vec<u32> {
    let mut groups: Vec<libc::gid_t> = vec![0; MOST_GROUPS];
    let mut length = size_of_val(&groups[..]) as libc::socklen_t;
    // SAFETY: the kernel writes at most `length` bytes to the buffer. Neither tokio nor rustix offers this option.
    let result = unsafe {
        libc::getsockopt(
            stream.as_raw_fd(),
            libc::SOL_SOCKET,
            libc::SO_PEERGROUPS,
            groups.as_mut_ptr().cast(),
            &mut length,
        )
    };
    groups.truncate(if result == 0 { length as usize / size_of::<libc::gid_t>() } else { 0 });
    groups
}

#[cfg(test)]
mod tests {
    use rustix::process::{getegid, geteuid, getgroups};

    use super::*;
    use crate::testing::paused;

    #[test]
    fn only_root_the_daemons_user_and_its_group_may_command() {
        let may = |uid, groups: &[u32]| Identity { uid, groups: groups.into() }.may_command(120, 130);
        assert!(may(0, &[0]) && may(120, &[7]) && may(1000, &[1000, 130]));
        assert!(!may(1000, &[1000, 131]) && !may(130, &[120]));
    }

    #[test]
    fn a_peer_is_known_by_its_user_and_all_its_groups() {
        let peer = paused(async { Identity::of_peer(&UnixStream::pair().unwrap().0).unwrap() });
        let groups = getgroups().unwrap().into_iter().chain([getegid()]).map(|group| group.as_raw());
        assert_eq!((peer.uid, peer.groups), (geteuid().as_raw(), groups.collect()));
    }
}
