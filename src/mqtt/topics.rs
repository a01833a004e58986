//! The topics and ids of a site. Receivers keep their history under these, so their spelling must not change.

use sha2::{Digest, Sha256};

pub const ONLINE: &str = "online";
pub const OFFLINE: &str = "offline";
/// Home Assistant says `online` here when it starts.
pub const BIRTH: &str = "homeassistant/status";

pub struct Topics {
    site: String,
}

impl Topics {
    pub fn of(site: &str) -> Self {
        Self { site: site.into() }
    }

    pub fn site_status(&self) -> String {
        format!("meterd/{}/status", level(&self.site))
    }

    pub fn state(&self, point: &str) -> String {
        format!("meterd/{}/{}/state", level(&self.site), level(point))
    }

    pub fn status(&self, point: &str) -> String {
        format!("meterd/{}/{}/status", level(&self.site), level(point))
    }

    pub fn config(&self, point: &str) -> String {
        format!("homeassistant/device/{}/config", self.device_id(point))
    }

    /// No encoded name has two underscores in a row or ends with one, so no two points have the same id.
    pub fn device_id(&self, point: &str) -> String {
        format!("meterd__{}__{}", id_part(&self.site), id_part(point))
    }

    /// Brokers need accept only 23 letters and digits.
    pub fn client_id(&self) -> String {
        format!("meterd{}", hex::encode(&Sha256::digest(&self.site)[..8]))
    }
}

/// A name as one level of a topic. A broker may also refuse control characters and Unicode's noncharacters.
fn level(name: &str) -> String {
    let is_noncharacter = |each: char| u32::from(each) & 0xFFFE == 0xFFFE || ('\u{FDD0}'..='\u{FDEF}').contains(&each);
    let is_kept = |each: char| !"/+#%".contains(each) && !each.is_control() && !is_noncharacter(each);
    encode(name, is_kept, |byte| format!("%{byte:02X}"))
}

/// A name in the characters that Home Assistant allows in a topic, and in one letter case.
fn id_part(name: &str) -> String {
    encode(name, |each| matches!(each, 'a'..='z' | '0'..='9' | '-'), |byte| format!("_{byte:02x}"))
}

fn encode(name: &str, is_kept: impl Fn(char) -> bool, escape: impl Fn(u8) -> String) -> String {
    let mut encoded = String::new();
    for each in name.chars() {
        if is_kept(each) {
            encoded.push(each);
        } else {
            encoded.extend(each.encode_utf8(&mut [0; 4]).bytes().map(&escape));
        }
    }
    encoded
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn the_spelling_stays() {
        let topics = Topics::of("north-street");
        assert_eq!(topics.state("3/1 热+#%\u{FFFF}"), "meterd/north-street/3%2F1 热%2B%23%25%EF%BF%BF/state");
        assert_eq!(topics.config("A_1热"), "homeassistant/device/meterd__north-street___41_5f1_e7_83_ad/config");
    }

    #[test]
    fn no_two_points_share_a_topic_or_an_id() {
        let parts = ["", "a", "A", "_", "__", "5f", "/", "%2F", "%", "2F", "+", "#", " ", "-", "热", "status"];
        let names: HashSet<String> =
            parts.iter().flat_map(|a| parts[1..].iter().map(move |b| [*a, *b].concat())).collect();
        let mut seen = HashSet::new();
        for site in &names {
            let topics = Topics::of(site);
            assert!(seen.insert(topics.site_status()));
            for point in &names {
                let state = topics.state(point);
                assert!(state.split('/').count() == 4 && !state.contains(['+', '#']), "{state}");
                for each in [state, topics.status(point), topics.device_id(point).to_lowercase()] {
                    assert!(seen.insert(each), "{site:?}, {point:?}");
                }
            }
        }
    }
}
