//! A serial port over a terminal whose driver blocks, lacks settings or has a modem on it, as no pseudo-terminal does.

use std::io;
use std::path::PathBuf;
use std::pin::Pin;
use std::rc::Rc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Condvar, Mutex};
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::task::{LocalSet, spawn_local};
use tokio::time::{Instant, advance, sleep};

use super::{CJT188, ms};
use crate::line::serial::{self, Terminal};
use crate::line::{Line, LocalFuture, Opener, Outcome, Parity, Port, PortWarning, Request, Settings, Timer};
use crate::sim::Wiring;
use crate::testing::{Bench, paused};
use crate::util::lock;

const EVEN: Settings = Settings::new(2400, Parity::Even);
const KEYED: Settings = Settings { rts: true, ..Settings::new(1200, Parity::Odd) };

#[derive(Clone, Copy, Debug, PartialEq)]
enum Call {
    Open,
    Configure,
    Rts(bool),
    Write,
    Close,
}

/// A driver that notes every call. No meter is on its wire.
#[derive(Default)]
struct Driver {
    calls: Mutex<Vec<(Call, Instant)>>,
    /// This call blocks its thread until it is taken away.
    blocking: Mutex<Option<Call>>,
    released: Condvar,
    lacks_parity: bool,
    has_modem_lines: bool,
    unsent_until: Option<Instant>,
}

impl Driver {
    fn call(&self, call: Call) {
        lock(&self.calls).push((call, Instant::now()));
        // Only keeps a broken test from hanging.
        let patience = Duration::from_secs(120);
        let waited = self.released.wait_timeout_while(lock(&self.blocking), patience, |at| *at == Some(call));
        assert!(!waited.unwrap().1.timed_out(), "{call:?} has blocked the thread that polls");
    }

    fn block(&self, call: Option<Call>) {
        *lock(&self.blocking) = call;
        self.released.notify_all();
    }

    fn count(&self, wanted: Call) -> usize {
        lock(&self.calls).iter().filter(|(call, _)| *call == wanted).count()
    }

    /// The writes and the switches of RTS, in milliseconds from `start`.
    fn timeline(&self, start: Instant) -> Vec<(Call, u128)> {
        let calls = lock(&self.calls);
        let on_the_wire = calls.iter().filter(|(call, _)| matches!(call, Call::Write | Call::Rts(_)));
        on_the_wire.map(|&(call, at)| (call, (at - start).as_millis())).collect()
    }

    fn line(self: &Arc<Self>, settings: Settings) -> Line {
        static PORTS: AtomicUsize = AtomicUsize::new(0);
        let path = format!("/dev/fake{}", PORTS.fetch_add(1, Ordering::Relaxed)).into();
        Line::new(Box::new(FakeOpener(self.clone(), path)), settings, Rc::new(()))
    }
}

struct FakeOpener(Arc<Driver>, PathBuf);

impl Opener for FakeOpener {
    fn open(&self, _: Settings) -> LocalFuture<'_, io::Result<Box<dyn Port>>> {
        let driver = self.0.clone();
        Box::pin(serial::open(&self.1, move || {
            driver.call(Call::Open);
            Ok(FakeTerminal(driver))
        }))
    }

    fn timer(&self) -> Timer {
        Timer::Coarse
    }
}

struct FakeTerminal(Arc<Driver>);

impl Terminal for FakeTerminal {
    fn configure(&mut self, settings: Settings) -> io::Result<Settings> {
        self.0.call(Call::Configure);
        Ok(if self.0.lacks_parity { Settings { parity: Parity::None, ..settings } } else { settings })
    }

    fn set_rts(&mut self, is_on: bool) -> io::Result<()> {
        self.0.call(Call::Rts(is_on));
        Ok(())
    }

    fn has_unsent(&self) -> bool {
        self.0.unsent_until.is_some_and(|until| Instant::now() < until)
    }

    fn has_modem_lines(&self) -> bool {
        self.0.has_modem_lines
    }

    fn warnings(&self) -> Vec<PortWarning> {
        Vec::new()
    }
}

impl Drop for FakeTerminal {
    fn drop(&mut self) {
        self.0.call(Call::Close);
    }
}

impl AsyncRead for FakeTerminal {
    fn poll_read(self: Pin<&mut Self>, _: &mut Context<'_>, _: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        Poll::Pending
    }
}

impl AsyncWrite for FakeTerminal {
    fn poll_write(self: Pin<&mut Self>, _: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.0.call(Call::Write);
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        panic!("flushing a serial port would block")
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

/// Sends twelve bytes, which take 110 ms at 1200 baud.
async fn send(line: &mut Line, settings: Settings) -> Result<(), Outcome> {
    line.send(&Request { bytes: &[0xFF; 12], settings, idle: ms(0), timeout: ms(0), reply_is_anonymous: false }).await
}

/// Waits for other threads. The paused clock stands still meanwhile.
async fn until(mut holds: impl FnMut() -> bool) {
    while !holds() {
        std::thread::sleep(ms(1));
        tokio::task::yield_now().await;
    }
}

#[tokio::test]
async fn another_bus_is_polled_while_a_call_to_the_driver_blocks() {
    for call in [Call::Open, Call::Configure, Call::Rts(true), Call::Close] {
        let driver = Arc::new(Driver::default());
        driver.block(Some(call));
        let mut stalled = driver.line(KEYED);
        let both = async {
            let asking = spawn_local(async move {
                send(&mut stalled, KEYED).await.unwrap();
                stalled.reopen();
            });
            until(|| driver.count(call) == 1).await;
            let mut healthy = Bench::new(&[CJT188], Wiring { paced: false, ..Wiring::default() });
            assert_eq!(healthy.poll(0).await.1, [Outcome::Ok], "{call:?}");
            driver.block(None);
            asking.await.unwrap();
        };
        LocalSet::new().run_until(both).await;
    }
}

#[test]
fn a_port_that_is_still_closing_is_down_and_is_opened_once_it_has_closed() {
    paused(async {
        let driver = Arc::new(Driver::default());
        let mut line = driver.line(EVEN);
        send(&mut line, EVEN).await.unwrap();
        driver.block(Some(Call::Close));
        line.reopen();
        line.idle_until(Instant::now() + ms(600_000)).await;
        assert!(line.fault().unwrap().contains("the adapter has stalled"));
        assert_eq!(driver.count(Call::Open), 1);

        driver.block(None);
        while line.fault().is_some() {
            std::thread::sleep(ms(1));
            line.idle_until(Instant::now() + ms(10_000)).await;
        }
        assert_eq!((send(&mut line, EVEN).await, driver.count(Call::Open)), (Ok(()), 2));
    });
}

#[test]
fn a_change_of_settings_that_never_ends_costs_one_attempt_and_the_port_is_closed_when_it_does() {
    paused(async {
        let driver = Arc::new(Driver::default());
        let mut line = driver.line(EVEN);
        send(&mut line, EVEN).await.unwrap();
        driver.block(Some(Call::Configure));
        let asking = spawn_local(async move { send(&mut line, Settings::new(9600, Parity::None)).await });
        sleep(ms(0)).await;
        until(|| driver.count(Call::Configure) == 2).await;
        advance(ms(11_000)).await;
        assert_eq!(asking.await.unwrap(), Err(Outcome::PortError));
        driver.block(None);
        until(|| driver.count(Call::Close) == 1).await;
    });
}

#[test]
fn settings_that_the_port_did_not_take_are_reported_once_and_the_request_goes_out() {
    paused(async {
        let driver = Arc::new(Driver { lacks_parity: true, ..Driver::default() });
        let (mut line, plain) = (driver.line(EVEN), Settings::new(9600, Parity::None));
        for settings in [EVEN, plain, EVEN, plain] {
            send(&mut line, settings).await.unwrap();
        }
        let [warning] = line.warnings() else { panic!("{:?}", line.warnings()) };
        assert!(warning.to_string().starts_with("the port was set to 2400 8E1, but runs at 2400 8N1"), "{warning}");
        assert_eq!([EVEN, plain].map(|settings| warning.is_refusal_of(settings)), [true, false]);
        assert_eq!(driver.count(Call::Write), 4);
    });
}

#[test]
fn a_converter_gets_half_a_second_to_start_and_only_after_opening() {
    paused(async {
        let (driver, start) = (Arc::new(Driver { has_modem_lines: true, ..Driver::default() }), Instant::now());
        let mut line = driver.line(EVEN);
        send(&mut line, EVEN).await.unwrap();
        send(&mut line, EVEN).await.unwrap();
        assert_eq!(driver.timeline(start), [(Call::Write, 500), (Call::Write, 560)]);
    });
}

fn timeline(settings: Settings, driver_takes_ms: u64) -> Vec<(Call, u128)> {
    paused(async {
        let start = Instant::now();
        let driver = Arc::new(Driver { unsent_until: Some(start + ms(driver_takes_ms)), ..Driver::default() });
        send(&mut driver.line(settings), settings).await.unwrap();
        driver.timeline(start)
    })
}

#[test]
fn rts_is_on_for_just_as_long_as_the_request_takes() {
    let expected = [(Call::Rts(false), 0), (Call::Rts(true), 0), (Call::Write, 0), (Call::Rts(false), 115)];
    assert_eq!(timeline(KEYED, 0), expected);
}

#[test]
fn rts_stays_on_while_the_driver_has_bytes_left() {
    assert!(matches!(timeline(KEYED, 200)[..], [.., (Call::Write, 0), (Call::Rts(false), 200..=210)]));
}

#[test]
fn rts_is_left_alone_unless_it_is_asked_for() {
    assert_eq!(timeline(EVEN, 0), [(Call::Write, 0)]);
}
