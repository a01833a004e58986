//! The real poll task on the paused clock, which starts at 08:07 in Shanghai.

mod clock_steps;
mod confirming;
mod due_date;
mod flapping;
mod loans;
mod on_request;
mod reading_again;
mod rounds;
mod silence;
mod trouble;

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;

use super::{Health, History, MeterState, Poller, Shared};
use crate::sim::Wiring;
use crate::testing::{Bench, Collected, shanghai};
use crate::util::lock;

struct Polled {
    bench: Bench,
    health: Health,
    sink: Arc<Collected>,
    stop: watch::Sender<bool>,
}

impl Polled {
    /// A CJ/T 188 meter for each list of further keys, unless the list begins with another protocol.
    fn start(meters: &[&str]) -> Self {
        Self::restart(meters, &[])
    }

    /// As `start`, with the times of the first meters' last readings.
    fn restart(meters: &[&str], last_reads: &[&str]) -> Self {
        let state = |time: &&str| MeterState { last_read_at: Some(time.parse().unwrap()), ..MeterState::default() };
        let (polled, poller, stopped) = Self::prepare(meters, last_reads.iter().map(state).collect());
        tokio::task::spawn_local(poller.run(stopped));
        polled
    }

    fn prepare(meters: &[&str], states: Vec<MeterState>) -> (Self, Poller, watch::Receiver<bool>) {
        Self::prepare_on("/dev/bench", meters, states)
    }

    fn prepare_on(port: &str, meters: &[&str], states: Vec<MeterState>) -> (Self, Poller, watch::Receiver<bool>) {
        let meter = |(index, keys): (usize, &&str)| match keys.starts_with("protocol") {
            true => keys.to_string(),
            false => format!("protocol = 'cjt188', profile = 'zy', address = '{:014}', {keys}", index + 1),
        };
        let meters: Vec<String> = meters.iter().enumerate().map(meter).collect();
        let meters: Vec<&str> = meters.iter().map(|keys| keys.trim_end_matches(", ")).collect();
        let bench = Bench::on(port, &meters, Wiring { burst: 64, ..Wiring::default() });
        let history: History =
            states.into_iter().enumerate().map(|(index, state)| (format!("m{index}"), state)).collect();
        let (health, sink, (stop, stopped)) =
            (Health::default(), Arc::new(Collected::default()), watch::channel(false));
        let shared = Shared {
            zone: shanghai(),
            clock: bench.clock.clone(),
            sink: sink.clone(),
            host_clock_is_sure: Arc::default(),
        };
        let poller = Poller::new(health.add(bench.bus.clone(), &history), Box::new(bench.adapter.clone()), shared);
        (Self { bench, health, sink, stop }, poller, stopped)
    }

    /// The local times of a meter's readings, to the minute.
    fn read_at(&self, meter: usize) -> Vec<String> {
        let readings = lock(&self.sink.readings);
        let own = readings.iter().filter(|reading| reading.meter == format!("m{meter}"));
        own.map(|reading| shanghai().to_datetime(reading.read_at).strftime("%H:%M").to_string()).collect()
    }

    /// Whom each request so far was for.
    fn asked(&self) -> Vec<u8> {
        self.bench.sent().iter().map(|sent| sent.bytes[4] - 1).collect()
    }

    /// How many times an M-Bus meter has been sent REQ_UD2.
    fn data_requests(&self) -> usize {
        self.bench.sent().iter().filter(|sent| matches!(sent.bytes[..], [0x10, 0x5B | 0x7B, ..])).count()
    }

    fn events(&self) -> Vec<String> {
        lock(&self.sink.events)
            .iter()
            .map(|event| format!("{} {}", event.meter.as_deref().unwrap(), event.kind))
            .collect()
    }

    /// The one series of a metric that has `label` in it.
    #[track_caller]
    fn metric(&self, name: &str, label: &str) -> f64 {
        let text = self.health.render().unwrap();
        let series: Vec<_> =
            text.lines().filter(|line| line.starts_with(&format!("meterd_{name}{{")) && line.contains(label)).collect();
        let [line] = series[..] else { panic!("{name} {label}: {series:?}") };
        line.rsplit(' ').next().unwrap().parse().unwrap()
    }
}

async fn minutes(count: u64) {
    tokio::time::sleep(Duration::from_secs(60 * count)).await;
}
