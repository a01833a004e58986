"""Other programs that read such meters: installing them under target/, and running them."""

import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import rig
from wire_line import Bus, Line

BENCHES = Path(__file__).resolve().parent
FOLDER = rig.REPOSITORY / "target" / "peers"
VENV, DEBIAN = FOLDER / "venv", FOLDER / "debian"
# Long enough for collectd's back-off from a dead meter to reach its limit, and then two such waits.
SETTLING_SECONDS, LONGEST_BACK_OFF = 35, 20


def install() -> None:
    """collectd's packages are unpacked and not installed, so that no service is set up."""
    wanted, installed = BENCHES / "requirements.txt", VENV / "requirements.txt"
    if not installed.exists() or installed.read_text() != wanted.read_text():
        print(f"Installing the Python peers into {VENV}")
        rig.output(sys.executable, "-m", "venv", VENV)
        rig.output(VENV / "bin" / "pip", "install", "--disable-pip-version-check", "-r", wanted)
        shutil.copy(wanted, installed)
    if not (DEBIAN / "usr" / "sbin" / "collectd").exists():
        print(f"Unpacking Debian's collectd into {DEBIAN}")
        subprocess.run(["apt-get", "download", "-qq", "collectd-core", "libmodbus5"], cwd=FOLDER, check=True)
        for package in sorted(FOLDER.glob("*.deb"), reverse=True):
            rig.output("dpkg-deb", "--extract", package, DEBIAN)


def versions() -> str:
    packages = [
        rig.output("dpkg-deb", "--show", package).replace("\t", " ").strip() for package in FOLDER.glob("*.deb")
    ]
    return ", ".join((BENCHES / "requirements.txt").read_text().split() + sorted(packages))


def python_loop(*arguments: object) -> float:
    """The seconds per poll of one of the loops in wire_loops.py."""
    return float(rig.output(VENV / "bin" / "python", BENCHES / "wire_loops.py", json.dumps(arguments)))


def collectd(line: Line, bus: Bus, register: int, host_each: bool) -> float:
    """The seconds per poll of a live meter, with a 32-bit register read from the units 1, 2 and so on.

    The manual has one Host for a line. With a Host for each meter, and one thread so that they take turns, collectd
    backs off from those that are dead.
    """
    slaves = [f'<Slave {unit + 1}>\nCollect "heat"\n</Slave>' for unit in range(len(bus.addresses))]
    hosts = [
        f'<Host "h{number}">\nDevice "{line.port}"\nBaudrate {bus.baud}\n{members}\n</Host>'
        for number, members in enumerate(slaves if host_each else ["\n".join(slaves)])
    ]
    base, nl = line.folder / "collectd", "\n"
    base.mkdir()
    # The interval is shorter than a round, so it polls back to back.
    (base / "collectd.conf").write_text(f"""
        Hostname "bench"
        FQDNLookup false
        BaseDir "{base}"
        PIDFile "{base}/pid"
        PluginDir "{DEBIAN}/usr/lib/collectd"
        TypesDB "{DEBIAN}/usr/share/collectd/types.db"
        Interval 0.1
        MaxReadInterval {LONGEST_BACK_OFF}
        ReadThreads 1
        LoadPlugin csv
        LoadPlugin modbus
        <Plugin csv>
            DataDir "{base}/csv"
        </Plugin>
        <Plugin modbus>
            <Data "heat">
                RegisterBase {register}
                RegisterType Uint32
                Type gauge
            </Data>
            {nl.join(hosts)}
        </Plugin>
    """)
    libraries = next(DEBIAN.rglob("libmodbus.so.*")).parent
    command = [DEBIAN / "usr" / "sbin" / "collectd", "-f", "-C", base / "collectd.conf"]
    with rig.running("env", f"LD_LIBRARY_PATH={libraries}", *map(str, command)):
        settled = time.time() + SETTLING_SECONDS
        time.sleep(SETTLING_SECONDS + 2 * LONGEST_BACK_OFF)

    series = [[row.split(",") for row in file.read_text().splitlines()[1:]] for file in base.glob("csv/*/*/*")]
    series = [[row for row in rows if float(row[0]) > settled and float(row[1]) > 0] for rows in series]
    meters = len(bus.addresses) - len(bus.dead)
    if len(series) != meters or min(map(len, series)) < 2:
        raise SystemExit("collectd did not read every live meter")
    return 1 / sum((len(rows) - 1) / (float(rows[-1][0]) - float(rows[0][0])) for rows in series)
