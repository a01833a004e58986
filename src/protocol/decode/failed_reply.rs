//! The `detail` of an event that keeps a reply which gave no reading. `redecode` reads it back, so its form must stay.

use super::StoredFrames;
use crate::document::hex;

const BEFORE_REQUESTS: &str = " (asked ";

/// As in `why (asked ["3@10+1"]): 01 03 02 00 07 F9 86`.
pub fn detail(why: &str, frames: &[Vec<u8>], requests: &[String]) -> String {
    let frames = frames.iter().map(|frame| hex::spaced(frame)).collect::<Vec<_>>().join(", ");
    if requests.is_empty() {
        return format!("{why}: {frames}");
    }
    format!("{why}{BEFORE_REQUESTS}{}): {frames}", serde_json::Value::from(requests))
}

pub fn parse(detail: &str) -> Option<StoredFrames> {
    let (why, frames) = detail.rsplit_once(": ")?;
    let frames = frames.split(", ").map(|frame| hex::parse(frame).ok()).collect::<Option<_>>()?;
    let listed = why.strip_suffix(')').and_then(|why| why.rsplit_once(BEFORE_REQUESTS));
    let requests = listed.and_then(|(_, list)| serde_json::from_str(list).ok()).unwrap_or_default();
    Some(StoredFrames { frames, requests, meanings: Vec::new() })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frames_and_requests_come_back_whatever_the_reason_says() {
        let frames = [vec![0x01, 0xAB], vec![0x68]];
        for requests in [Vec::new(), vec!["3@10+1".to_owned(), "DI+&DQH".to_owned()]] {
            let stored = parse(&detail("no number: \"a, b (asked x)\" (at byte 3)", &frames, &requests)).unwrap();
            assert_eq!(stored.frames, frames);
            assert_eq!(stored.requests, requests);
        }
        assert!(parse("the reply cannot be decoded: odd").is_none());
    }
}
