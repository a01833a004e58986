//! What billing staff on the box can do, tried as real users. Only root can become them.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::Command;

use rustix::process::Signal;

use crate::support::{Done, Running, Site, finish, get, skip, until};
use crate::unit::settings;
use crate::{GATEWAY, User, install_binary, is_root, output, shipped};

const CLERK: User = User { uid: 61_002, gid: 61_002 };
const OUTSIDER: User = User { uid: 61_003, gid: 61_003 };
const STATE: &str = "var/lib/meterd";
const INVENTORY: &str = "etc/meterd/meterd.toml";

/// A site's folder as the root of a concentrator on which the package is installed.
struct Installed(Site);

impl Installed {
    /// None, with the test reported as skipped, unless it runs as root.
    fn new() -> Option<Self> {
        if !is_root() {
            skip("it takes root to act as other users");
            return None;
        }
        let site = Site::simulated(GATEWAY, &["--unpaced"]);
        fs::set_permissions(site.path(""), fs::Permissions::from_mode(0o755)).unwrap();
        install_binary(&site.path("meterd"));
        let with_ids = shipped("meterd.tmpfiles")
            .replace(":meterd-billing:", &format!(":{}:", CLERK.gid))
            .replace(" meterd", &format!(" {}", User::SERVICE.uid))
            .replace(" root", " 0");
        fs::write(site.path("tmpfiles.conf"), with_ids).unwrap();
        let installed = Self(site);
        installed.apply_tmpfiles();
        let site = &installed.0;
        site.edit(|inventory| _ = inventory.insert("state_dir".into(), site.path(STATE).to_str().unwrap().into()));
        fs::copy(site.config(), site.path(INVENTORY)).unwrap();
        Some(installed)
    }

    fn apply_tmpfiles(&self) {
        let mut command = Command::new("systemd-tmpfiles");
        output(command.arg("--create").arg("--root").arg(self.0.path("")).arg(self.0.path("tmpfiles.conf")));
    }

    fn database(&self) -> PathBuf {
        self.0.path(STATE).join("meterd.db")
    }

    /// meterd as `user`, under the unit's umask.
    fn meterd(&self, user: User, arguments: &[&str]) -> Command {
        let mut command = user.command("sh");
        command.args(["-c", &format!("umask {} && exec \"$@\"", settings("UMask")[0]), "sh"]);
        command.arg(self.0.path("meterd")).args(arguments).arg("--config").arg(self.0.path(INVENTORY));
        command
    }

    /// Starts the service, and waits until it has stored a reading.
    fn start(&self) -> Running {
        let daemon = Running::start(&mut self.meterd(User::SERVICE, &["run"]), self.0.path("daemon.log"));
        until("a reading", || {
            get(self.0.http, "/healthz").is_some() && self.0.metric("meterd_readings_stored_total") > 0.0
        });
        daemon
    }

    fn sql(&self, user: User, query: &str) -> Done {
        finish(user.command("sqlite3").args(["-cmd", ".timeout 30000"]).arg(self.database()).arg(query))
    }

    #[track_caller]
    fn readings_seen_by_clerk(&self) -> usize {
        self.sql(CLERK, "SELECT count(*) FROM readings").expect(0).out.trim().parse().unwrap()
    }

    /// What in the service's two folders passes a test of find(1) for `user`.
    fn found(&self, user: User, test: &str) -> Vec<String> {
        let everything = output(Command::new("find").arg(self.0.path(STATE)).arg(self.0.path("etc/meterd")));
        let passing = finish(user.command("find").args(everything.lines()).args(["-maxdepth", "0", test])).out;
        let root = self.0.path("");
        let mut found: Vec<_> = passing.lines().map(|path| path.replace(root.to_str().unwrap(), "")).collect();
        found.sort();
        found
    }

    /// Connecting to a socket takes the right to write to it, so that is covered too.
    #[track_caller]
    fn assert_clerk_can_only_query(&self) {
        assert!(self.readings_seen_by_clerk() > 0);
        assert!(self.sql(CLERK, "DELETE FROM meterd_reading").err.contains("readonly"));
        assert_eq!(self.found(CLERK, "-writable"), [""; 0]);
        // Whoever can open a lock file can hold it.
        let readable = self.found(CLERK, "-readable");
        assert!(readable.iter().all(|path| path.starts_with(STATE) && !path.ends_with(".lock")), "{readable:?}");
        assert_eq!(self.found(OUTSIDER, "-readable"), [""; 0]);
        assert!(self.found(User::SERVICE, "-writable").contains(&format!("{STATE}/meterd.db")));
    }
}

#[test]
fn the_unit_and_tmpfiles_agree_on_the_state_folder() {
    let [folder, mode, user, group] =
        ["StateDirectory", "StateDirectoryMode", "User", "Group"].map(|key| settings(key).concat());
    assert!(shipped("meterd.tmpfiles").contains(&format!("\nd /var/lib/{folder} {mode} {user} {group}\n")));
}

#[test]
fn billing_staff_can_only_query_with_the_daemon_running_stopped_or_killed() {
    let Some(installed) = Installed::new() else { return };
    let mut daemon = installed.start();
    installed.assert_clerk_can_only_query();
    assert_eq!(daemon.stop(), Some(0));
    installed.assert_clerk_can_only_query();

    let before = installed.readings_seen_by_clerk();
    let mut daemon = installed.start();
    daemon.signal(Signal::KILL);
    daemon.wait();
    installed.assert_clerk_can_only_query();
    assert!(installed.readings_seen_by_clerk() > before, "what is only in the write-ahead log is seen too");

    // As at the next boot.
    installed.apply_tmpfiles();
    let _daemon = installed.start();
    installed.assert_clerk_can_only_query();
}

#[test]
fn billing_staff_can_report_and_only_the_services_group_can_reach_a_meter() {
    let Some(installed) = Installed::new() else { return };
    let (site, mut daemon) = (&installed.0, installed.start());
    let operator = User { uid: 61_004, gid: User::SERVICE.gid };
    output(&mut installed.meterd(operator, &["read", "flat-101"]));
    let as_clerk = |arguments: &[&str], inventory: &str| {
        finish(CLERK.command(site.path("meterd")).args(arguments).arg("--config").arg(site.path(inventory)))
    };
    // Even with a copy of the inventory.
    let refusal = as_clerk(&["read", "flat-101"], "meterd.toml").expect(1).err;
    assert!(refusal.contains("meterd.sock: permission denied"), "{refusal}");

    fs::write(site.path("clerk.toml"), format!("state_dir = '{}'", site.path(STATE).display())).unwrap();
    let month = installed.sql(CLERK, "SELECT max(month) FROM monthly_consumption").out;
    let report = || as_clerk(&["report", "--month", month.trim()], "clerk.toml").expect(0).out;
    assert!(report().contains("flat-101"));
    assert_eq!(daemon.stop(), Some(0));
    assert!(report().contains("flat-101"));
}

#[test]
fn a_database_that_root_made_is_the_services_to_write_and_billings_to_read() {
    let Some(installed) = Installed::new() else { return };
    output(&mut installed.meterd(User { uid: 0, gid: 0 }, &["run", "--once"]));
    installed.assert_clerk_can_only_query();
    let _daemon = installed.start();
    installed.assert_clerk_can_only_query();
}

#[test]
fn a_backup_is_restored_as_the_manual_says() {
    let Some(installed) = Installed::new() else { return };
    let (mut daemon, backup) = (installed.start(), installed.0.path("backup.db"));
    output(&mut installed.meterd(User { uid: 0, gid: 0 }, &["backup", backup.to_str().unwrap()]));
    assert_eq!(daemon.stop(), Some(0));
    let first = "SELECT id FROM readings ORDER BY read_at LIMIT 1";
    let oldest = installed.sql(CLERK, first).expect(0).out;

    fs::rename(installed.0.path(STATE), installed.0.path("old-state")).unwrap();
    output(Command::new("install").arg("-D").arg(&backup).arg(installed.database()));
    output(Command::new("chown").args(["-R", &format!("{0}:{0}", User::SERVICE.uid)]).arg(installed.0.path(STATE)));
    installed.apply_tmpfiles();
    let _daemon = installed.start();
    installed.assert_clerk_can_only_query();
    assert_eq!(installed.sql(CLERK, first).expect(0).out, oldest);
}

#[test]
fn billing_staff_can_query_after_a_start_that_failed() {
    let Some(installed) = Installed::new() else { return };
    assert_eq!(installed.start().stop(), Some(0));
    installed.0.edit(|inventory| inventory["site"] = "renamed".into());
    fs::copy(installed.0.config(), installed.0.path(INVENTORY)).unwrap();
    finish(&mut installed.meterd(User::SERVICE, &["run"])).expect(2);
    installed.assert_clerk_can_only_query();
}
