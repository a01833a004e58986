//! A throwaway PostgreSQL server on loopback. Include it with `#[path]`: the unit tests use it too.
#![allow(dead_code, reason = "each test program uses its own part of this")]

use std::fs;
use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use tempfile::TempDir;

pub struct Server {
    pub folder: TempDir,
    pub port: u16,
}

fn tool(name: &str) -> PathBuf {
    let versions = fs::read_dir("/usr/lib/postgresql").expect("PostgreSQL; tests/run installs it").flatten();
    let newest = versions.map(|version| version.path().join("bin")).filter(|bin| bin.join("initdb").exists()).max();
    newest.expect("PostgreSQL's server; tests/run installs it").join(name)
}

/// The server refuses to run as root.
fn as_owner(program: &Path) -> Command {
    let mut command = Command::new(if rustix::process::geteuid().is_root() { Path::new("runuser") } else { program });
    if rustix::process::geteuid().is_root() {
        command.args(["-u", "postgres", "--"]).arg(program);
    }
    command.current_dir("/");
    command
}

#[track_caller]
fn succeeded(output: Output) -> String {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// A free port, which the kernel hands to nobody else for a minute, since a connection on it has just been closed.
fn reserved_port() -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let _client = TcpStream::connect(address).unwrap();
    drop(listener.accept().unwrap());
    address.port()
}

impl Server {
    /// A running server that trusts every user.
    pub fn new() -> Self {
        let server = Self::stopped();
        server.start();
        server
    }

    pub fn stopped() -> Self {
        let folder = TempDir::new().unwrap();
        fs::set_permissions(folder.path(), fs::Permissions::from_mode(0o777)).unwrap();
        let server = Self { folder, port: reserved_port() };
        let options = ["-U", "postgres", "-A", "trust", "-E", "UTF8", "--locale", "C.UTF-8", "--no-sync", "-D"];
        succeeded(as_owner(&tool("initdb")).args(options).arg(server.data("")).output().unwrap());
        let settings = format!(
            "port = {}\nlisten_addresses = '127.0.0.1'\nunix_socket_directories = ''\ntimezone = 'UTC'\n",
            server.port
        );
        server.put("postgresql.auto.conf", &settings);
        server
    }

    pub fn data(&self, name: &str) -> PathBuf {
        self.folder.path().join("data").join(name)
    }

    /// Writes a file of the server's own, such as pg_hba.conf.
    pub fn put(&self, name: &str, text: &str) {
        use std::os::unix::fs::MetadataExt;
        let (path, owner) = (self.data(name), self.data("").metadata().unwrap());
        fs::write(&path, text).unwrap();
        fs::set_permissions(&path, fs::Permissions::from_mode(0o600)).unwrap();
        std::os::unix::fs::chown(path, Some(owner.uid()), Some(owner.gid())).unwrap();
    }

    fn control(&self, arguments: &[&str]) -> Output {
        let mut command = as_owner(&tool("pg_ctl"));
        command.args(["-w", "-t", "120", "-D"]).arg(self.data("")).arg("-l").arg(self.folder.path().join("log"));
        command.args(arguments).output().unwrap()
    }

    pub fn start(&self) {
        succeeded(self.control(&["start"]));
    }

    /// Stops it as a power cut would.
    pub fn crash(&self) {
        self.control(&["stop", "-m", "immediate"]);
    }

    pub fn url(&self) -> String {
        self.url_of("postgres", "postgres")
    }

    pub fn url_of(&self, user: &str, database: &str) -> String {
        format!("postgres://{user}@127.0.0.1:{}/{database}", self.port)
    }

    /// The rows of a query as the superuser, with `|` between columns.
    #[track_caller]
    pub fn sql(&self, query: &str) -> Vec<String> {
        self.try_sql(&self.url(), query).unwrap_or_else(|error| panic!("{query}: {error}"))
    }

    pub fn try_sql(&self, url: &str, query: &str) -> Result<Vec<String>, String> {
        let output = self.psql(url).args(["-c", query]).output().unwrap();
        match output.status.success() {
            true => Ok(String::from_utf8_lossy(&output.stdout).lines().map(str::to_owned).collect()),
            false => Err(String::from_utf8_lossy(&output.stderr).into()),
        }
    }

    pub fn psql(&self, url: &str) -> Command {
        let mut command = Command::new(tool("psql"));
        command.args(["-XAtqw", "-v", "ON_ERROR_STOP=1", url]).env("PGCLIENTENCODING", "UTF8");
        command
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.crash();
    }
}
