"""What goes wrong with the estate's meters. Each incident spoils a flat from one day to another."""

import random
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date, timedelta

from estate import DAYS, Day, Flat, Reading, each_day, some_days

COLD_MONTHS = [1, 2, 3, 10, 11, 12]
ALL_MONTHS = list(range(1, 12))
FOR_GOOD = (999, 999)
ONE_DAY = timedelta(1)


@dataclass
class Case:
    rng: random.Random
    flat: Flat
    # A sound flat of the same medium, for an incident that takes two.
    other: Flat
    first: date
    last: date

    def miscount(self, change: Callable[[Day], Day]) -> None:
        for day in each_day(self.first, self.last):
            self.flat.counted[day] = change(self.flat.counted[day])
        self.flat.read()

    def misread(self, change: Callable[[Reading], Reading], first: date, last: date) -> None:
        for day in each_day(first, last):
            self.flat.readings[day] = change(self.flat.readings[day])

    def fall_silent(self) -> None:
        for day in each_day(self.first + ONE_DAY, self.last):
            del self.flat.readings[day]

    def involve_other(self) -> None:
        self.other.incident = self.flat.incident
        self.other.incident_days = self.flat.incident_days


def times(value: float | None, factor: float) -> float | None:
    return None if value is None else value * factor


def slowed(day: Day, factor: float) -> Day:
    """As counted by a flow sensor that is out by this factor."""
    power = times(day.power_kw, factor)
    return replace(day, kwh=day.kwh * factor, m3=day.m3 * factor, power_kw=power, flow_m3h=times(day.flow_m3h, factor))


def billed_times(reading: Reading, factor: float) -> Reading:
    if reading.heat_kwh is None:
        return replace(reading, volume_m3=reading.volume_m3 * factor)
    return replace(reading, heat_kwh=reading.heat_kwh * factor)


def broken_sensor(case: Case) -> None:
    case.miscount(lambda day: replace(day, kwh=0, power_kw=times(day.power_kw, 0)))


def sensor_out_of_its_pocket(case: Case) -> None:
    share = case.rng.uniform(0.2, 0.55)

    def change(day: Day) -> Day:
        supply = day.supply_c and day.return_c and day.return_c + share * (day.supply_c - day.return_c)
        return replace(day, kwh=day.kwh * share, power_kw=times(day.power_kw, share), supply_c=supply)

    case.miscount(change)


def miscounting_calculator(case: Case) -> None:
    factor = case.rng.choice([0.5, 2])
    case.miscount(lambda day: replace(day, kwh=day.kwh * factor))


def blocked_flow_sensor(case: Case) -> None:
    case.miscount(lambda day: slowed(day, 0))


def worn_flow_sensor(case: Case) -> None:
    factor = case.rng.uniform(0.1, 0.25)
    case.miscount(lambda day: slowed(day, factor))


def stray_pulses(case: Case) -> None:
    factor = case.rng.uniform(4, 10)
    case.miscount(lambda day: slowed(day, factor))


def flat_battery(case: Case) -> None:
    case.miscount(lambda day: replace(slowed(day, 0), hours=0))
    case.fall_silent()


def stale_gateway(case: Case) -> None:
    stale = case.flat.readings[case.first]
    case.misread(lambda _: stale, case.first, case.last)


def zeros(case: Case) -> None:
    case.misread(lambda own: replace(own, heat_kwh=times(own.heat_kwh, 0), volume_m3=0), case.first, case.last)


def wrong_scale_at_first(case: Case) -> None:
    factor = case.rng.choice([0.01, 0.1, 10, 1000])
    case.misread(lambda own: billed_times(own, factor), date.min, case.first)
    case.flat.incident_days = (DAYS[0], case.first)


def wrong_scale(case: Case) -> None:
    factor = case.rng.choice([0.1, 10])
    case.misread(lambda own: billed_times(own, factor), case.first, case.last + timedelta(9))


def mistyped_reading(case: Case) -> None:
    day = case.first.replace(day=1)
    slip = case.rng.choice([-1, 1]) * (1000 if case.flat.medium == "heat" else 10)
    own = case.flat.readings[day]
    total = own.volume_m3 if own.heat_kwh is None else own.heat_kwh
    case.flat.readings[day] = billed_times(own, max(0.1, 1 + slip / total))
    case.flat.incident_days = (day, day)


def crossed_addresses(case: Case) -> None:
    ours = case.flat.readings
    theirs = case.other.readings
    for day in each_day(case.first, case.last + timedelta(9)):
        ours[day], theirs[day] = theirs[day], ours[day]
    case.involve_other()


def crossed_without_serials(case: Case) -> None:
    for flat in case.flat, case.other:
        flat.readings = {day: replace(own, serial="") for day, own in flat.readings.items()}
    crossed_addresses(case)


def crossed_since_fitting(case: Case) -> None:
    case.flat.incident_days = (DAYS[0], DAYS[-1])
    crossed_addresses(replace(case, first=DAYS[0], last=case.first))


def neighbours_address(case: Case) -> None:
    for day in each_day(case.first, case.last + timedelta(9)):
        case.flat.readings[day] = case.other.readings[day]


def new_device(case: Case, serial: str) -> None:
    """From the day after the incident, a device that counts from zero is read."""
    old = case.flat.readings[case.last + ONE_DAY]

    def change(own: Reading) -> Reading:
        heat = None if own.heat_kwh is None else own.heat_kwh - (old.heat_kwh or 0)
        hours = None if own.operating_h is None else own.operating_h - (old.operating_h or 0)
        return replace(own, serial=serial, heat_kwh=heat, volume_m3=own.volume_m3 - old.volume_m3, operating_h=hours)

    case.misread(change, case.last + ONE_DAY, date.max)


def exchanged_after_silence(case: Case) -> None:
    new_device(case, f"N{case.flat.start.serial}")
    case.fall_silent()


def exchanged_after_blocking(case: Case) -> None:
    blocked_flow_sensor(case)
    new_device(case, f"N{case.flat.start.serial}")


def cleared_counters(case: Case) -> None:
    new_device(case, case.flat.start.serial)
    case.fall_silent()


@dataclass(frozen=True)
class Incident:
    spoil: Callable[[Case], None]
    media: tuple[str, ...]
    days: tuple[int, int]
    # Whether the readings differ from those of some sound flat.
    leaves_evidence: bool = True

    @property
    def name(self) -> str:
        lasting = " for good" if self.days == FOR_GOOD else "" if self.leaves_evidence else ", without evidence"
        return self.spoil.__name__.replace("_", " ") + lasting

    def strike(self, rng: random.Random, flat: Flat, other: Flat) -> None:
        first, last = some_days(rng, COLD_MONTHS if flat.medium == "heat" else ALL_MONTHS, *self.days)
        flat.incident = self.name
        flat.incident_days = (first, last)
        self.spoil(Case(rng, flat, other, first, last))


def slightly_slow_flow_sensor(case: Case) -> None:
    case.miscount(lambda day: slowed(day, 0.7))


HEAT = ("heat",)
BOTH = ("heat", "water")
INCIDENTS = [
    Incident(broken_sensor, HEAT, (4, 60)),
    Incident(sensor_out_of_its_pocket, HEAT, (15, 70)),
    Incident(miscounting_calculator, HEAT, (15, 70)),
    Incident(blocked_flow_sensor, BOTH, (30, 90)),
    Incident(blocked_flow_sensor, BOTH, FOR_GOOD),
    Incident(worn_flow_sensor, BOTH, (40, 90)),
    Incident(stray_pulses, BOTH, (10, 60)),
    Incident(flat_battery, BOTH, (6, 50)),
    Incident(stale_gateway, HEAT, (5, 40)),
    Incident(zeros, BOTH, (2, 45)),
    Incident(wrong_scale_at_first, BOTH, (0, 0)),
    Incident(wrong_scale, BOTH, (10, 90)),
    Incident(wrong_scale, BOTH, FOR_GOOD),
    Incident(mistyped_reading, BOTH, (0, 0)),
    Incident(crossed_addresses, BOTH, (5, 90)),
    Incident(crossed_addresses, BOTH, FOR_GOOD),
    Incident(crossed_without_serials, BOTH, (10, 90)),
    Incident(crossed_since_fitting, BOTH, (0, 0)),
    Incident(neighbours_address, BOTH, (10, 90)),
    Incident(exchanged_after_silence, BOTH, (3, 45)),
    Incident(exchanged_after_blocking, BOTH, (5, 45)),
    Incident(cleared_counters, BOTH, (2, 10)),
    Incident(blocked_flow_sensor, BOTH, (5, 20), leaves_evidence=False),
    Incident(slightly_slow_flow_sensor, BOTH, (60, 120), leaves_evidence=False),
]
