//! A mosquitto with a folder and ports of its own. It retains nothing across a restart.

use std::collections::BTreeMap;
use std::fs;
use std::net::TcpStream;
use std::path::PathBuf;
use std::process::Command;

use rustix::process::Signal;
use tempfile::TempDir;

use crate::support::{Running, finish, free_port, until};

pub const PASSWORD: &str = "s3cret/#@ word";

pub struct Broker {
    process: Option<Running>,
    folder: TempDir,
    /// Open to all.
    pub port: u16,
}

impl Broker {
    pub fn stopped() -> Self {
        let broker = Self { process: None, folder: TempDir::new().unwrap(), port: free_port() };
        // Started by root, it would otherwise become a user who cannot read this folder.
        let general = "user root\nper_listener_settings true";
        let config = format!("{general}\nlistener {} 127.0.0.1\nallow_anonymous true\n", broker.port);
        fs::write(broker.path("mosquitto.conf"), config).unwrap();
        broker
    }

    pub fn running() -> Self {
        let mut broker = Self::stopped();
        broker.start();
        broker
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// The keys of `[mqtt]` that lead here.
    pub fn keys(&self, home_assistant: bool) -> String {
        format!("url = 'mqtt://127.0.0.1:{}', home_assistant = {home_assistant}", self.port)
    }

    /// Makes `NAME.pem`, a certificate for 127.0.0.1 that is its own CA.
    pub fn make_certificate(&self, name: &str) {
        let arguments = format!(
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -keyout {name}.key -out {name}.pem \
             -subj /CN={name} -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1"
        );
        finish(self.command("openssl").args(arguments.split(' '))).expect(0);
    }

    /// Adds a port that needs TLS with `server.pem`, and the user `meterd` with [`PASSWORD`].
    pub fn add_tls_port(&self) -> u16 {
        self.make_certificate("server");
        finish(self.command("mosquitto_passwd").args(["-c", "-b", "users", "meterd", PASSWORD])).expect(0);
        let port = free_port();
        let mut config = fs::read_to_string(self.path("mosquitto.conf")).unwrap();
        config += &format!("listener {port} 127.0.0.1\ncertfile server.pem\nkeyfile server.key\npassword_file users\n");
        fs::write(self.path("mosquitto.conf"), config).unwrap();
        port
    }

    pub fn start(&mut self) {
        // Debian has it in /usr/sbin, which a user's PATH lacks.
        let mut command = self.command("/usr/sbin/mosquitto");
        self.process = Some(Running::start(command.args(["-c", "mosquitto.conf"]), self.path("log")));
        until("the broker", || TcpStream::connect(("127.0.0.1", self.port)).is_ok());
    }

    pub fn stop(&mut self) {
        self.process = None;
    }

    pub fn signal(&self, signal: Signal) {
        self.process.as_ref().unwrap().signal(signal);
    }

    fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.folder.path());
        command
    }

    fn client(&self, program: &str) -> Command {
        let mut command = self.command(program);
        command.args(["-h", "127.0.0.1", "-p", &self.port.to_string()]);
        command
    }

    pub fn publish(&self, arguments: &[&str]) {
        finish(self.client("mosquitto_pub").args(["-q", "1"]).args(arguments)).expect(0);
    }

    /// Payloads by their topics.
    pub fn retained(&self) -> BTreeMap<String, String> {
        let arguments = ["-t", "#", "--retained-only", "-W", "1", "-F", "%t\\t%p"];
        let lines = finish(self.client("mosquitto_sub").args(arguments)).out;
        let messages = lines.lines().filter_map(|line| line.split_once('\t'));
        messages.map(|(topic, payload)| (topic.into(), payload.into())).collect()
    }

    /// Waits until the topic's retained payload holds `text`, and returns it.
    #[track_caller]
    pub fn until_retained(&self, topic: &str, text: &str) -> String {
        let mut payload = String::new();
        until(&format!("{text} in {topic}"), || {
            payload = finish(self.client("mosquitto_sub").args(["-t", topic, "-C", "1", "-W", "1", "-N"])).out;
            !payload.is_empty() && payload.contains(text)
        });
        payload
    }

    /// A client whose log has a line for each message of the topic. Its log must be new to this broker.
    pub fn subscribe(&self, topic: &str) -> Running {
        Running::start(self.client("mosquitto_sub").args(["-t", topic]), self.path("heard"))
    }
}
