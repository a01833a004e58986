//! Searches that cannot be finished.

use super::*;

const NO_PROFILE: &str = "protocol = 'cjt188'\nmaker = '1111'";

fn rows(count: u32) -> String {
    let rows: String = (1..=count).map(|number| format!("f{number},{}\n", 21_100_000 + number)).collect();
    format!("name,number\n{rows}")
}

#[test]
fn a_skipped_bus_marks_the_inventory_until_a_search_is_complete() {
    paused(async {
        let benches = [wired([heat(21_100_001)], 20), wired([heat(21_100_002)], 20)];
        let text = buses(&[BROAD, "protocol = 'cjt188' # here"]);
        let first = scan(&format!("# Ours\n{text}"), rows(2), &benches).await.unwrap();
        assert_has(&first.outcome.unfinished.unwrap(), &["\"b1\" could not be asked, since a maker's code"]);
        assert_has(&first.messages, &["has not been found on the buses searched so far (asked as 11110021100002)"]);
        assert!(first.outcome.text.starts_with("# INCOMPLETE: "));

        let second = scan(&first.outcome.text, rows(2), &benches).await.unwrap();
        assert_eq!(second.outcome.text, first.outcome.text);
        let mended = first.outcome.text.replace("# here", "\nmaker = '1111'");
        let third = scan(&mended, rows(2), &benches).await.unwrap();
        assert_eq!((third.outcome.unfinished, third.outcome.left_out), (None, 0));
        assert!(third.outcome.text.starts_with("# Ours\n"));
    });
}

#[test]
fn a_lone_meter_that_must_be_woken_is_found_far_down_a_list() {
    paused(async {
        let benches = [wired([heat(21_100_002)], 20)];
        benches[0].play(0, |request| {
            let at = request.iter().position(|&byte| byte == 0x68).filter(|&at| at > 70)?;
            let mut reply = [&request[at..at + 9], &[0xC1, 3, request[at + 13], 0, 0]].concat();
            reply.extend([reply.iter().fold(0_u8, |sum, &byte| sum.wrapping_add(byte)), 0x16]);
            (request[at + 2] == 2).then_some(reply)
        });
        let scanned = scan(&buses(&[NO_PROFILE]), rows(30), &benches).await.unwrap();
        assert_eq!(scanned.meters(), ["b0 f2 11110021100002"]);
        assert_eq!(scanned.outcome.unfinished, None);
    });
}

#[test]
fn a_search_that_gives_up_on_waking_says_so() {
    paused(async {
        let benches = [wired([heat(1)], 20)];
        let began = Instant::now();
        let scanned = scan(&buses(&[NO_PROFILE]), rows(100), &benches).await.unwrap();
        assert!(began.elapsed() < Duration::from_secs(300), "{:?}", began.elapsed());
        assert_has(&scanned.outcome.unfinished.unwrap(), &["--profile wake73"]);
        assert_has(&scanned.messages, &["has not been tried with wake-up bytes"]);

        let scanned = scan(&buses(&[BROAD]), rows(100), &benches).await.unwrap();
        assert_eq!((scanned.outcome.unfinished, scanned.outcome.unanswered), (None, 100));
    });
}
