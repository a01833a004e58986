//! Runs the real binary, in a folder of its own, against `meterd simulate`.
#![allow(dead_code, reason = "each test program uses its own part of this")]

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

pub const METERD: &str = env!("CARGO_BIN_EXE_meterd");
/// Only keeps a broken test from hanging; nothing is measured against it.
const PATIENCE: Duration = Duration::from_secs(120);

pub fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

pub fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

#[track_caller]
pub fn until(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !holds() {
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(50));
    }
}

/// Reports that the running test cannot be done on this machine; the caller then returns. Where `CI` is set, the test
/// fails instead, since CI must run everything.
#[track_caller]
pub fn skip(reason: &str) {
    let thread = std::thread::current();
    let test = thread.name().unwrap_or("a test");
    assert!(std::env::var_os("CI").is_none(), "{test} may not be skipped where CI is set: {reason}");
    // Not eprintln!, which libtest captures and shows only for a test that fails.
    let line = format!("SKIPPED {test}: {reason}\n");
    std::io::stderr().write_all(line.as_bytes()).unwrap();
}

/// A finished command.
#[derive(Debug)]
pub struct Done {
    pub code: Option<i32>,
    pub out: String,
    pub err: String,
}

impl Done {
    #[track_caller]
    pub fn expect(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{}{}", self.out, self.err);
        self
    }
}

pub fn finish(command: &mut Command) -> Done {
    let program = command.get_program().to_owned();
    let Output { status, stdout, stderr } =
        command.output().unwrap_or_else(|error| panic!("{program:?}: {error}; tests/run installs it"));
    Done {
        code: status.code(),
        out: String::from_utf8_lossy(&stdout).into(),
        err: String::from_utf8_lossy(&stderr).into(),
    }
}

/// A process that ends with the test, and whose output is shown if that fails.
pub struct Running {
    pub child: Child,
    log: PathBuf,
}

impl Running {
    pub fn start(command: &mut Command, log: PathBuf) -> Self {
        let file = File::options().create(true).append(true).open(&log).unwrap();
        let child = command.stdin(Stdio::null()).stdout(file.try_clone().unwrap()).stderr(file).spawn().unwrap();
        Self { child, log }
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log).unwrap_or_default()).into()
    }

    /// Waits until the output holds `text`, and fails at once if the process ends without it.
    #[track_caller]
    pub fn until_logged(&mut self, text: &str) {
        until(text, || self.child.try_wait().unwrap().is_some() || self.log().contains(text));
        assert!(self.log().contains(text), "the process ended before {text:?}");
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Sends SIGTERM, and returns the exit code.
    pub fn stop(&mut self) -> Option<i32> {
        self.signal(Signal::TERM);
        self.wait()
    }

    pub fn wait(&mut self) -> Option<i32> {
        until("the process to end", || self.child.try_wait().unwrap().is_some());
        self.child.wait().unwrap().code()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = (self.child.kill(), self.child.wait());
        if std::thread::panicking() {
            eprintln!("--- {}\n{}", self.log.display(), self.log());
        }
    }
}

/// The status and body of a GET from loopback; none if nothing listens.
pub fn get(port: u16, path: &str) -> Option<(u16, String)> {
    let mut stream = TcpStream::connect(("127.0.0.1", port)).ok()?;
    stream.set_read_timeout(Some(PATIENCE)).ok()?;
    write!(stream, "GET {path} HTTP/1.0\r\nHost: 127.0.0.1:{port}\r\n\r\n").ok()?;
    let mut response = String::new();
    stream.read_to_string(&mut response).ok()?;
    let (head, body) = response.split_once("\r\n\r\n")?;
    Some((head.split(' ').nth(1)?.parse().ok()?, body.to_owned()))
}

/// A folder with an inventory.
pub struct Site {
    pub simulator: Option<Running>,
    pub folder: TempDir,
    pub http: u16,
}

impl Site {
    /// `inventory` is given a site, a time zone and a free HTTP port where it has none.
    pub fn new(inventory: &str) -> Self {
        let site = Self { simulator: None, folder: TempDir::new().unwrap(), http: free_port() };
        site.write(inventory);
        site
    }

    /// A site whose meters `meterd simulate` plays, with these arguments.
    pub fn simulated(inventory: &str, arguments: &[&str]) -> Self {
        let mut site = Self::new(inventory);
        site.simulate(arguments);
        site
    }

    /// Starts the simulator, and points the inventory at it.
    pub fn simulate(&mut self, arguments: &[&str]) {
        let simulated = self.path("simulated");
        let mut command = self.command(&["simulate"]);
        self.simulator =
            Some(Running::start(command.arg("--dir").arg(&simulated).args(arguments), self.path("simulator.log")));
        until("the simulator", || simulated.join("meterd.toml").exists());
        let read = |path: PathBuf| fs::read_to_string(path).unwrap().parse::<toml::Table>().unwrap();
        let mut own = read(self.config());
        let played = read(simulated.join("meterd.toml"));
        own.extend(played.into_iter().filter(|(key, _)| ["bus", "dial_in"].contains(&key.as_str())));
        fs::write(self.config(), own.to_string()).unwrap();
    }

    pub fn write(&self, inventory: &str) {
        let listen = format!("http.listen = '127.0.0.1:{}'", self.http);
        let defaults =
            [("site =", "site = 'test'"), ("timezone =", "timezone = 'Asia/Shanghai'"), ("listen =", &listen)];
        let lacking: String =
            defaults.iter().filter(|(key, _)| !inventory.contains(key)).map(|(_, line)| format!("{line}\n")).collect();
        fs::write(self.config(), lacking + inventory).unwrap();
    }

    /// Changes the inventory as a table.
    pub fn edit(&self, change: impl FnOnce(&mut toml::Table)) {
        let mut table = fs::read_to_string(self.config()).unwrap().parse().unwrap();
        change(&mut table);
        fs::write(self.config(), table.to_string()).unwrap();
    }

    /// The port of the inventory's nth bus.
    pub fn port(&self, bus: usize) -> String {
        let table: toml::Table = fs::read_to_string(self.config()).unwrap().parse().unwrap();
        table["bus"][bus]["port"].as_str().unwrap().to_owned()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn config(&self) -> PathBuf {
        self.path("meterd.toml")
    }

    pub fn command(&self, arguments: &[impl AsRef<OsStr>]) -> Command {
        self.command_with(Path::new(METERD), arguments)
    }

    /// As `command`, with another build of meterd.
    pub fn command_with(&self, binary: &Path, arguments: &[impl AsRef<OsStr>]) -> Command {
        let mut command = Command::new(binary);
        command.args(arguments).arg("--config").arg(self.config()).current_dir(self.folder.path());
        command.env_remove("RUST_LOG").env_remove("JOURNAL_STREAM").env_remove("NOTIFY_SOCKET");
        command
    }

    pub fn cli(&self, arguments: &[&str]) -> Done {
        finish(&mut self.command(arguments))
    }

    /// Starts the daemon, and waits until it serves HTTP.
    pub fn start(&self) -> Running {
        self.start_with(Path::new(METERD))
    }

    /// As `start`, with another build of meterd.
    pub fn start_with(&self, binary: &Path) -> Running {
        let mut daemon = Running::start(&mut self.command_with(binary, &["run"]), self.path("daemon.log"));
        until("the daemon", || {
            assert_eq!(daemon.child.try_wait().unwrap(), None, "the daemon ended");
            get(self.http, "/healthz").is_some()
        });
        daemon
    }

    /// The rows of a query by the stock sqlite3 shell, with `|` between columns.
    #[track_caller]
    pub fn sql(&self, query: &str) -> Vec<String> {
        let done =
            finish(Command::new("sqlite3").args(["-cmd", ".timeout 30000"]).arg(self.path("meterd.db")).arg(query));
        done.expect(0).out.lines().map(str::to_owned).collect()
    }

    /// How many readings meet a condition.
    pub fn count(&self, condition: &str) -> usize {
        self.sql(&format!("SELECT count(*) FROM readings WHERE {condition}"))[0].parse().unwrap()
    }

    /// The sum of the series that begin so, as in `meterd_line_up{bus="b"`.
    #[track_caller]
    pub fn metric(&self, start: &str) -> f64 {
        let (_, text) = get(self.http, "/metrics").expect("the daemon serves HTTP");
        let series = text.lines().filter(|line| line.strip_prefix(start).is_some_and(|rest| !rest.starts_with('_')));
        let values: Vec<f64> = series.map(|line| line.rsplit(' ').next().unwrap().parse().unwrap()).collect();
        assert!(!values.is_empty(), "no series {start} in\n{text}");
        values.iter().sum()
    }
}
