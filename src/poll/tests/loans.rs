//! A bus that is lent to a tool, which talks through a pipe.

use jiff::civil::Time;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep};

use super::*;
use crate::line::{Parity, Settings};
use crate::poll::jobs::{Job, LoanEnd, LoanTerms, serve_tool};
use crate::testing::{TestJob, paused};

const V51: &str = "protocol = 'modbus', profile = 'v51', address = 1";
/// Reads the two registers of the V51's test float, 361.
const REQUEST: [u8; 8] = [1, 3, 0x01, 0x68, 0, 2, 0x44, 0x2B];
const REPLY_START: [u8; 7] = [1, 3, 4, 0x80, 0, 0x43, 0xB4];

fn terms(drops_echo: Option<bool>) -> LoanTerms {
    let settings = Settings::new(9600, Parity::None);
    LoanTerms { listen: "127.0.0.1:0".parse().unwrap(), duration: Duration::from_secs(20 * 60), settings, drops_echo }
}

fn lend(polled: &Polled) -> (DuplexStream, oneshot::Receiver<LoanEnd>) {
    let (tool, mut near) = tokio::io::duplex(1 << 16);
    let (end, ended) = oneshot::channel();
    polled.health.buses()[0].submit(Box::new(move |access| {
        Box::pin(async move {
            let job = Job::new(access, watch::channel(false).1, drop);
            let terms = terms(None);
            drop(
                end.send(
                    serve_tool(
                        &job,
                        job.access.loan.begin(Time::MAX).unwrap(),
                        &mut near,
                        &terms,
                        Instant::now() + terms.duration,
                    )
                    .await
                    .0,
                ),
            );
        })
    }));
    (tool, ended)
}

#[test]
fn a_long_loan_in_the_middle_of_a_round_harms_no_meter_and_no_figure() {
    paused(async {
        let polled = Polled::start(&[V51, "", ""]);
        sleep(Duration::from_millis(10)).await;
        let (mut tool, ended) = lend(&polled);
        tool.write_all(&REQUEST).await.unwrap();
        let mut reply = [0; 9];
        tool.read_exact(&mut reply).await.unwrap();
        assert_eq!(reply[..7], REPLY_START);
        minutes(19).await;
        let health = &polled.health.buses()[0];
        assert!(!health.is_stuck());
        assert_eq!(ended.await.unwrap(), LoanEnd::TimeUp);
        minutes(4).await;
        assert_eq!(polled.read_at(0), ["08:07", "08:27", "08:30"]);
        assert_eq!(polled.read_at(2), ["08:27", "08:30"]);
        assert_eq!(polled.events(), [""; 0]);
        assert_eq!(health.metrics.snapshot().overruns, 0);
    });
}

#[test]
fn no_poll_begins_while_a_reply_to_the_tool_may_still_come() {
    paused(async {
        let polled = Polled::start(&[&format!("{V51}, interval = '0s', timeout = '3s'")]);
        minutes(1).await;
        let (mut tool, ended) = lend(&polled);
        minutes(1).await;
        let before = polled.bench.sent().len();
        tool.write_all(&REQUEST).await.unwrap();
        tool.shutdown().await.unwrap();
        assert_eq!(ended.await.unwrap(), LoanEnd::HungUp);
        let mut reply = Vec::new();
        tool.read_to_end(&mut reply).await.unwrap();
        assert_eq!(reply[..7], REPLY_START);
        minutes(1).await;
        let sent = &polled.bench.sent()[before..];
        assert_eq!(sent[0].bytes, REQUEST);
        assert!((3..4).contains(&(sent[1].at - sent[0].at).as_secs()));
    });
}

#[test]
fn a_flood_from_the_tool_goes_at_the_wires_pace_and_a_stop_ends_the_loan() {
    paused(async {
        let polled = Polled::start(&[V51]);
        minutes(1).await;
        let before = polled.bench.sent().len();
        let (mut tool, ended) = lend(&polled);
        tool.write_all(&[0x55; 60_000]).await.unwrap();
        sleep(Duration::from_secs(10)).await;
        let stopped_at = Instant::now();
        polled.stop.send_replace(true);
        assert_eq!(ended.await.unwrap(), LoanEnd::BusStopped);
        assert!(stopped_at.elapsed() < Duration::from_secs(2));
        let bytes: usize = polled.bench.sent()[before..].iter().map(|sent| sent.bytes.len()).sum();
        assert!((9600..=10_300).contains(&bytes), "{bytes}");
    });
}

#[test]
fn an_echo_is_dropped_once_a_poll_has_shown_it_or_as_asked() {
    for (has_polled, drops_echo, sees_echo) in
        [(true, None, false), (false, None, true), (true, Some(false), true), (false, Some(true), false)]
    {
        paused(async {
            let bench = Bench::new(&[V51], Wiring { echo: true, ..Wiring::default() });
            let job = TestJob::to(&bench).job;
            if has_polled {
                crate::poll::jobs::read(&job, &bench.bus.meters[0], None).await.unwrap();
            }
            let (mut tool, mut near) = tokio::io::duplex(1024);
            tool.write_all(&REQUEST).await.unwrap();
            serve_tool(
                &job,
                job.access.loan.begin(Time::MAX).unwrap(),
                &mut near,
                &terms(drops_echo),
                Instant::now() + Duration::from_secs(5),
            )
            .await;
            drop(near);
            let mut heard = Vec::new();
            tool.read_to_end(&mut heard).await.unwrap();
            let echo = if sees_echo { &REQUEST[..] } else { &[] };
            assert_eq!(heard[..heard.len() - 2], [echo, &REPLY_START].concat());
        });
    }
}

#[test]
fn a_port_that_vanishes_ends_the_loan_unless_it_soon_returns() {
    paused(async {
        let polled = Polled::start(&[V51]);
        minutes(1).await;
        let (mut tool, ended) = lend(&polled);
        minutes(1).await;
        polled.bench.adapter.plug_in(false);
        sleep(Duration::from_secs(2)).await;
        polled.bench.adapter.plug_in(true);
        minutes(1).await;
        tool.write_all(&REQUEST).await.unwrap();
        tool.read_exact(&mut [0; 9]).await.unwrap();
        polled.bench.adapter.plug_in(false);
        assert!(matches!(ended.await.unwrap(), LoanEnd::Failed(why) if why.contains("cannot open it")));
    });
}
