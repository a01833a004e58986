//! Finding out who else uses a serial port. It reads many files, so it is not for the thread that polls.
//!
//! Only root sees other users' open files. The service still knows a getty, by its unit or by the port's owner.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::line::PortWarning;
use crate::util::describe_process;

/// The major numbers of `/dev/pts/*`.
const PSEUDO_TERMINALS: std::ops::RangeInclusive<u32> = 136..=143;
/// The group `tty` has this number on every system that runs systemd.
const TTY_GROUP: u32 = 5;
const GETTY_MODE: u32 = 0o620;

pub fn is_pseudo_terminal(device: rustix::fs::Dev) -> bool {
    PSEUDO_TERMINALS.contains(&rustix::fs::major(device))
}

/// A warning that names the other programs that use the port, if any can be seen. Another meterd is not among them:
/// it would keep this one out, and not share the port.
pub fn other_holders(port: &Path) -> Option<PortWarning> {
    let name_of = |process: &str| fs::read(format!("/proc/{process}/comm")).ok();
    let own_name = name_of("self");
    named(port, |pid| name_of(&pid.to_string()) != own_name).map(|holders| PortWarning::Shared { holders })
}

/// Names all who use the port, other than this process.
pub fn all_holders(port: &Path) -> Option<String> {
    named(port, |_| true)
}

fn named(port: &Path, is_wanted: impl Fn(&u32) -> bool) -> Option<String> {
    // A path that is no serial port, such as /dev/null, has an error of its own.
    let is_terminal =
        |device: &PathBuf| ["/dev/tty", "/dev/pts/"].iter().any(|start| device.to_string_lossy().starts_with(start));
    let device = port.canonicalize().ok().filter(is_terminal)?;
    let is_pseudo = is_pseudo_terminal(device.metadata().ok()?.rdev());
    let pids = processes(&device, is_pseudo).into_iter().filter(is_wanted);
    let mut holders: Vec<String> = pids.map(describe_process).collect();
    // Every pseudo-terminal has a getty's owner and mode.
    if !is_pseudo {
        holders.extend(getty_by_unit(Path::new("/run/systemd/units"), &device).or_else(|| getty_by_owner(&device)));
        holders.extend(console(Path::new("/sys/class/tty/console/active"), &device));
    }
    (!holders.is_empty()).then(|| holders.join(" and "))
}

/// The other processes that have the device open.
fn processes(device: &Path, is_pseudo: bool) -> Vec<u32> {
    let all = fs::read_dir("/proc").into_iter().flatten().flatten();
    let pids = all.filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    let holds = |&pid: &u32| {
        let files = open_files(pid);
        // A program that provides a pseudo-terminal, such as socat, keeps both of its ends open.
        let provides_it = is_pseudo && files.iter().any(|file| file.ends_with("ptmx"));
        files.iter().any(|file| file == device) && !provides_it
    };
    pids.filter(|&pid| pid != std::process::id()).filter(holds).collect()
}

fn open_files(pid: u32) -> Vec<PathBuf> {
    let links = fs::read_dir(format!("/proc/{pid}/fd")).into_iter().flatten().flatten();
    links.filter_map(|link| fs::read_link(link.path()).ok()).collect()
}

fn getty_unit(device: &Path) -> Option<String> {
    Some(format!("serial-getty@{}.service", device.file_name()?.to_str()?))
}

fn describe_getty(unit: &str) -> String {
    format!("a getty (run `systemctl mask {unit}`, and reboot)")
}

/// systemd keeps a link in `units` for each unit that runs.
fn getty_by_unit(units: &Path, device: &Path) -> Option<String> {
    let unit = getty_unit(device)?;
    units.join(format!("invocation:{unit}")).symlink_metadata().ok()?;
    Some(describe_getty(&unit))
}

/// A getty hands its port to the group `tty`, for writing only.
pub fn getty_by_owner(port: &Path) -> Option<String> {
    let device = port.canonicalize().ok()?;
    let file = device.metadata().ok()?;
    let unit = getty_unit(&device)?;
    (file.gid() == TTY_GROUP && file.mode() & 0o777 == GETTY_MODE).then(|| describe_getty(&unit))
}

/// `consoles` is the file that lists the devices to which the kernel prints its messages.
fn console(consoles: &Path, device: &Path) -> Option<String> {
    let name = device.file_name()?.to_str()?;
    let is_console = fs::read_to_string(consoles).ok()?.split_whitespace().any(|console| console == name);
    is_console.then(|| "the kernel's console (take its console= off the kernel's command line)".to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_getty_is_known_by_its_unit_and_a_console_by_the_kernels_list() {
        let folder = tempfile::tempdir().unwrap();
        std::os::unix::fs::symlink("1f2e", folder.path().join("invocation:serial-getty@ttyS0.service")).unwrap();
        fs::write(folder.path().join("active"), "tty1 ttyS10\n").unwrap();

        let getty = |device| getty_by_unit(folder.path(), Path::new(device));
        assert_eq!(
            getty("/dev/ttyS0").unwrap(),
            "a getty (run `systemctl mask serial-getty@ttyS0.service`, and reboot)"
        );
        assert_eq!(getty("/dev/ttyS1"), None);
        let is_console = |device| console(&folder.path().join("active"), Path::new(device)).is_some();
        assert_eq!(["/dev/ttyS10", "/dev/ttyS1"].map(is_console), [true, false]);
    }
}
