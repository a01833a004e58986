//! Passing bytes between the port and another program, which is the bus's master meanwhile.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::{Instant, sleep_until, timeout};

use super::{Closed, LONGEST_FRAME, Line, PortKind, Received, Settings, Traffic};

/// How often an idle pass-through shows that it is not stuck.
const PROGRESS_EVERY: Duration = Duration::from_secs(1);
/// How long a lost port is given to return.
const PORT_REOPEN_WAIT: Duration = Duration::from_secs(10);
/// A tool that takes no bytes for this long counts as gone.
const TOOL_TIMEOUT: Duration = Duration::from_secs(5);

/// The connection to the other program.
pub trait Tool: AsyncRead + AsyncWrite + Unpin {}

impl<T: AsyncRead + AsyncWrite + Unpin> Tool for T {}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum PassEnd {
    /// The caller's `until` has come.
    Told,
    HungUp,
    PortLost(String),
}

pub struct PassThrough<'a> {
    line: &'a mut Line,
    tool: &'a mut dyn Tool,
    drops_echo: bool,
    /// The bytes that were sent, and whose echo is still to come.
    echo: VecDeque<u8>,
    /// When all that was written will have left the wire.
    sent_by: Instant,
    pub bytes_sent: usize,
    pub bytes_received: usize,
}

impl<'a> PassThrough<'a> {
    /// Without `drops_echo`, the echo is dropped if earlier exchanges have shown that the adapter has one.
    pub fn new(line: &'a mut Line, tool: &'a mut dyn Tool, settings: Settings, drops_echo: Option<bool>) -> Self {
        line.settings = settings;
        let drops_echo = drops_echo.or(line.echoes).unwrap_or(false);
        Self {
            line,
            tool,
            drops_echo,
            echo: VecDeque::new(),
            sent_by: Instant::now(),
            bytes_sent: 0,
            bytes_received: 0,
        }
    }

    /// Passes bytes both ways. A write to the port is never cut short by `until`.
    pub async fn run(&mut self, until: &mut (dyn Future<Output = ()> + Unpin)) -> PassEnd {
        let mut request = [0; LONGEST_FRAME];
        loop {
            self.line.observer.progress();
            let ready = tokio::select! {
                biased;
                () = &mut *until => return PassEnd::Told,
                ready = self.make_ready() => ready,
            };
            if let Err(fault) = ready {
                return PassEnd::PortLost(fault);
            }
            let mut received = Received::default();
            let room_at = self.room_at();
            let from_tool = async {
                if room_at > Instant::now() {
                    sleep_until(room_at).await;
                }
                self.tool.read(&mut request).await
            };
            tokio::select! {
                biased;
                () = &mut *until => return PassEnd::Told,
                length = from_tool => match length {
                    Ok(0) | Err(_) => return PassEnd::HungUp,
                    Ok(length) => self.send(&request[..length]).await,
                },
                // A port that is lost is opened again above.
                _ = self.line.connection.read(&mut received, Instant::now() + PROGRESS_EVERY) => {
                    if !self.deliver(&received.bytes).await {
                        return PassEnd::HungUp;
                    }
                }
            }
            // A port that floods never makes this wait, and the other buses share the thread.
            tokio::task::yield_now().await;
        }
    }

    /// Waits until the line has been quiet for `silence`, so that no reply to the tool can pass for a reply to a poll.
    /// The tool still gets what comes, since it may have closed only its sending side. Cancel-safe.
    pub async fn await_late_replies(&mut self, silence: Duration) {
        let mut is_listening = true;
        loop {
            self.line.observer.progress();
            let quiet_at = self.line.quiet_since.max(self.sent_by) + silence;
            if Instant::now() >= quiet_at {
                return;
            }
            let mut received = Received::default();
            let deadline = quiet_at.min(Instant::now() + PROGRESS_EVERY);
            match self.line.connection.read(&mut received, deadline).await {
                // The reply may still reach the port's next connection.
                Err(Closed) => self.line.idle_until(deadline).await,
                Ok(false) => {}
                Ok(true) if is_listening => is_listening = self.deliver(&received.bytes).await,
                Ok(true) => self.line.quiet_since = Instant::now(),
            }
            tokio::task::yield_now().await;
        }
    }

    /// Opens the port if it is closed, and drops what is not for the tool: a gateway's old bytes, and a late reply to
    /// the last poll.
    async fn make_ready(&mut self) -> Result<(), String> {
        if self.line.open().await.is_err() {
            self.line.idle_until(Instant::now() + PORT_REOPEN_WAIT).await;
            self.line.make_ready().await?;
        }
        let silence = self.line.pending_silence();
        if !silence.is_zero() || self.line.ready_at > Instant::now() {
            // A port that is lost meanwhile is opened at the next call.
            let _ = self.line.await_silence(silence, 2 * silence).await;
            self.line.overdue = None;
        }
        Ok(())
    }

    /// When the tool's next bytes are taken. The port holds only about a frame ahead of the wire, since what it holds
    /// is still sent after the end.
    fn room_at(&self) -> Instant {
        self.sent_by.checked_sub(self.line.settings.byte_times(LONGEST_FRAME)).unwrap_or(self.sent_by)
    }

    /// If the port fails, the bytes are lost as on a broken wire.
    async fn send(&mut self, bytes: &[u8]) {
        let settings = self.line.settings;
        let wire_time = match self.line.connection.kind() {
            PortKind::ModbusGateway => Duration::ZERO,
            PortKind::Serial | PortKind::TransparentGateway | PortKind::DialIn => settings.byte_times(bytes.len()),
        };
        if Instant::now() > self.sent_by + self.line.connection.kind().latency() {
            self.echo.clear();
        }
        self.sent_by = self.sent_by.max(Instant::now()) + wire_time;
        if self.line.connection.write(bytes, settings).await.is_ok() {
            self.line.trace(Traffic::Sent, bytes);
            self.bytes_sent += bytes.len();
            if self.drops_echo {
                self.echo.extend(bytes);
            }
        }
    }

    /// Returns whether the tool took the bytes.
    async fn deliver(&mut self, bytes: &[u8]) -> bool {
        let bytes = self.line.inserts.as_ref().map_or(bytes, |inserts| inserts.strip_from_start(bytes));
        if bytes.is_empty() {
            return true;
        }
        self.line.quiet_since = Instant::now();
        let echoed = bytes.iter().zip(&self.echo).take_while(|(came, sent)| came == sent).count();
        let (echo, reply) = bytes.split_at(echoed);
        self.echo.drain(..echoed);
        if !reply.is_empty() {
            // What is left of a spoiled echo must not be taken out of a reply.
            self.echo.clear();
        }
        self.line.trace(Traffic::Echo, echo);
        self.line.trace(Traffic::Received, reply);
        self.bytes_received += reply.len();
        matches!(timeout(TOOL_TIMEOUT, self.tool.write_all(reply)).await, Ok(Ok(())))
    }
}
