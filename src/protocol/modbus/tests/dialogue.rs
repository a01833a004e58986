use super::{METER, asked, hold, reads, sealed};
use crate::inventory::Inventory;
use crate::line::Outcome::{self, Refused, Timeout, WrongSequence};
use crate::sim::{Fault, Wiring};
use crate::testing::{Bench, inventory, paused};

/// Two values with a gap between them, and a third far off.
const PROFILE: &str = "[modbus.fields]
    a = { register = 0, type = 'u16' }
    b = { register = 3, type = 'u16' }
    c = { register = 500, type = 'u16' }";
const WORDS: &[(u16, &str)] = &[(0, "0001"), (3, "0002"), (500, "0003")];

fn bench(keys: &str) -> Bench {
    Bench::of(&Inventory::of_one(PROFILE, &format!("{METER}, {keys}")).unwrap(), Wiring::default())
}

#[test]
fn an_exception_is_a_refusal_unless_it_means_busy_or_that_a_gateway_heard_nothing() {
    for (code, attempts) in [(1, &[Refused][..]), (4, &[Refused]), (6, &[Refused; 2]), (11, &[Timeout; 2])] {
        paused(async {
            let mut bench = bench("retries = 1");
            bench.play(0, move |_| Some(sealed(&[1, 0x83, code])));
            assert_eq!(bench.poll(0).await.1, attempts, "{code}");
        });
    }
}

#[test]
fn a_meter_that_refuses_a_bridged_gap_is_read_without_it_from_then_on() {
    paused(async {
        let mut bench = bench("retries = 1");
        hold(&bench, WORDS, true);
        let (result, attempts) = bench.poll(0).await;
        assert_eq!(result.unwrap().lines(), ["a: 1", "b: 2", "c: 3"]);
        assert_eq!(attempts, [Refused, Outcome::Ok]);
        assert_eq!(bench.poll(0).await.1, [Outcome::Ok]);
        hold(&bench, &WORDS[..2], true);
        assert_eq!(bench.poll(0).await.1, [Refused]);
    });
}

#[test]
fn a_sound_reply_with_too_few_registers_or_another_function_is_not_the_answer() {
    for (function, missing) in [(3, 1), (4, 0)] {
        paused(async {
            let mut bench = bench("retries = 0");
            bench.play(0, move |heard| {
                let size = 2 * (asked(heard).2 as u8 - missing);
                Some(sealed(&[vec![1, function, size], vec![7; size.into()]].concat()))
            });
            assert_eq!(bench.poll(0).await.1, [WrongSequence]);
        });
    }
}

#[test]
fn a_retry_takes_up_at_the_read_that_failed_and_a_poll_is_whole_or_nothing() {
    paused(async {
        let mut bench = bench("retries = 1");
        hold(&bench, WORDS, false);
        bench.script(0, [None, Some(Fault::Flipped), None, None, Some(Fault::Silent), Some(Fault::Silent)]);
        assert_eq!(bench.poll(0).await.0.unwrap().frames.len(), 2);
        assert_eq!(reads(&bench), [(3, 0, 4), (3, 500, 1), (3, 500, 1)]);
        assert!(bench.poll(0).await.0.is_err());
    });
}

#[test]
fn a_late_reply_lands_in_no_other_field_even_where_reads_are_equally_long() {
    for late in 0..3 {
        paused(async {
            let mut bench = bench("max_registers = 1");
            hold(&bench, WORDS, false);
            bench.script(0, (0..=late).map(|index| (index == late).then_some(Fault::Late)));
            for _ in 0..2 {
                assert_eq!(bench.poll(0).await.0.unwrap().lines(), ["a: 1", "b: 2", "c: 3"]);
            }
        });
    }
}

#[test]
fn over_tcp_every_request_has_its_own_transaction() {
    paused(async {
        let text = format!(
            "[[bus]]\nname = 'b'\nport = 'modbus-tcp://bench:502'\nmeter = [{{ name = 'm', profile = 'v51', {METER} }}]"
        );
        let mut bench = Bench::of(&inventory(&text), Wiring::default());
        bench.script(0, [Some(Fault::Stale)]);
        assert_eq!(bench.poll(0).await.1, [WrongSequence, Outcome::Ok]);
        let transactions: Vec<_> =
            bench.sent().iter().map(|sent| u16::from_be_bytes([sent.bytes[0], sent.bytes[1]])).collect();
        assert!(transactions.windows(2).all(|pair| pair[1] == pair[0].wrapping_add(1)), "{transactions:?}");
    });
}

#[test]
fn a_meter_that_is_always_late_and_answers_every_repeat_puts_no_value_in_another_field() {
    for delay in (1100..4000).step_by(300).map(std::time::Duration::from_millis) {
        paused(async {
            let mut bench = bench("max_registers = 1, retries = 9");
            bench.adapter.wire.borrow_mut().wiring.delay = delay;
            hold(&bench, WORDS, false);
            assert_eq!(bench.poll(0).await.0.unwrap().lines(), ["a: 1", "b: 2", "c: 3"], "{delay:?}");
        });
    }
}

#[test]
fn a_repeat_that_is_answered_more_slowly_than_the_first_sending_lands_in_no_other_field() {
    paused(async {
        let mut bench = bench("max_registers = 1");
        hold(&bench, WORDS, false);
        let (wire, ms) = (bench.adapter.wire.clone(), std::time::Duration::from_millis);
        wire.borrow_mut().wiring.delay = ms(1100);
        let vary = async {
            for (after, delay) in [(500, 1500), (1500, 20)] {
                tokio::time::sleep(ms(after)).await;
                wire.borrow_mut().wiring.delay = ms(delay);
            }
        };
        assert_eq!(tokio::join!(bench.poll(0), vary).0.0.unwrap().lines(), ["a: 1", "b: 2", "c: 3"]);
    });
}
