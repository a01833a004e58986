"""A simulated housing estate whose true use is known: the weather, each flat's days, and the meter that counts them."""

import math
import random
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import date, timedelta

YEAR = 2023
FIRST_DAY = date(YEAR - 1, 9, 1)
DAYS = [FIRST_DAY + timedelta(count) for count in range((date(YEAR + 1, 1, 20) - FIRST_DAY).days)]
KWH_PER_M3_K = 1.163
HEATING_BELOW_C = 15


@dataclass
class Day:
    """What a meter takes in on one day, and what it shows at that day's start."""

    kwh: float
    m3: float
    power_kw: float | None = None
    flow_m3h: float | None = None
    supply_c: float | None = None
    return_c: float | None = None
    hours: float = 24


@dataclass(frozen=True)
class Reading:
    serial: str
    heat_kwh: float | None
    volume_m3: float
    power_kw: float | None
    flow_m3h: float | None
    supply_c: float | None
    return_c: float | None
    operating_h: float | None


@dataclass
class Flat:
    name: str
    medium: str
    used: dict[date, Day]
    start: Reading
    # A fault of the meter changes what it counts; one of the line or the office changes the readings.
    counted: dict[date, Day] = field(init=False)
    readings: dict[date, Reading] = field(default_factory=dict)
    incident: str = ""
    incident_days: tuple[date, date] = (date.max, date.max)

    def __post_init__(self) -> None:
        self.counted = {day: replace(values) for day, values in self.used.items()}

    def read(self) -> None:
        """Fills in a reading at each midnight, from what the meter has counted."""
        now = self.start
        for day, own in self.counted.items():
            now = replace(
                now, power_kw=own.power_kw, flow_m3h=own.flow_m3h, supply_c=own.supply_c, return_c=own.return_c
            )
            self.readings[day] = now
            now = replace(
                now,
                heat_kwh=None if now.heat_kwh is None else now.heat_kwh + own.kwh,
                volume_m3=now.volume_m3 + own.m3,
                operating_h=None if now.operating_h is None else now.operating_h + own.hours,
            )

    def true_use(self, month: int) -> float:
        days = (own for day, own in self.used.items() if (day.year, day.month) == (YEAR, month))
        return sum(own.kwh if self.medium == "heat" else own.m3 for own in days)


def each_day(first: date, last: date) -> Iterator[date]:
    return (day for day in DAYS if first <= day <= last)


def some_days(rng: random.Random, months: list[int], shortest: int, longest: int) -> tuple[date, date]:
    first = date(YEAR, rng.choice(months), rng.randint(1, 28))
    return first, min(first + timedelta(rng.randint(shortest, longest)), DAYS[-3])


def outdoor_temperatures(rng: random.Random) -> dict[date, float]:
    """A yearly wave, with spells of warm and cold weather."""
    temperatures = {}
    spell = 0.0
    for day in DAYS:
        spell = 0.8 * spell + rng.gauss(0, 2)
        temperatures[day] = 9.5 - 9 * math.cos(math.tau * (day.timetuple().tm_yday - 20) / 365) + spell
    return temperatures


def occupancy(rng: random.Random, when_away: float) -> dict[date, float]:
    """By how much the people in a flat multiply its use. None of this is a fault."""
    factors = dict.fromkeys(DAYS, rng.lognormvariate(0, 0.45))
    changes = [(*some_days(rng, list(range(1, 13)), 4, 20), when_away) for _ in range(rng.choice([0, 1, 1, 2]))]
    if rng.random() < 0.08:
        moved_in, _ = some_days(rng, list(range(1, 13)), 0, 0)
        changes.append((moved_in, date.max, rng.choice([0.6, 0.75, 1.4, 1.8])))
    if rng.random() < 0.02:
        changes.append((*some_days(rng, list(range(1, 11)), 30, 75), 0.0))
    for first, last, factor in changes:
        for day in each_day(first, last):
            factors[day] *= factor
    return factors


def heated_flat(rng: random.Random, number: int, weather: dict[date, float]) -> Flat:
    people = occupancy(rng, when_away=rng.choice([0.0, 0.3, 0.5]))
    hot_water_kwh = rng.choice([0, 0, 4, 7])
    heating_below_c = HEATING_BELOW_C + rng.gauss(0, 1.5)
    usual_spread = rng.uniform(12, 35)
    has_moment = rng.random() < 0.8
    used = {}
    for day, outdoor in weather.items():
        kwh = people[day] * (3 * max(0, heating_below_c - outdoor) + hot_water_kwh) * rng.lognormvariate(0, 0.2)
        supply = min(75, max(45, 65 - 1.2 * outdoor))
        spread = usual_spread * (supply - 20) / 45 * rng.lognormvariate(0, 0.08)
        used[day] = Day(kwh, kwh / KWH_PER_M3_K / spread)
        if has_moment:
            power = kwh / 24 * rng.lognormvariate(0, 0.35) if rng.random() < 0.85 else 0
            shown = spread * rng.lognormvariate(0, 0.2)
            temperatures = (supply, supply - shown) if power else (rng.uniform(19, 35), rng.uniform(19, 24))
            used[day] = Day(kwh, used[day].m3, power, power / KWH_PER_M3_K / shown, *temperatures)
    age = rng.uniform(0, 5)
    hours = round(8760 * age) if rng.random() < 0.7 else None
    start = Reading(f"H{number:05d}", 7000 * age, 250 * age, None, None, None, None, hours)
    return Flat(f"heat-{number}", "heat", used, start)


def watered_flat(rng: random.Random, number: int) -> Flat:
    people = occupancy(rng, when_away=0.0)
    used = {day: Day(0, people[day] * rng.gammavariate(4, 0.06)) for day in DAYS}
    start = Reading(f"W{number:05d}", None, rng.uniform(0, 500), None, None, None, None, None)
    return Flat(f"water-{number}", "water", used, start)
