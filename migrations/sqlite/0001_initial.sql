-- The meterd_ tables are meterd's own and may change; the views are the interface (docs/sql.md).
-- Numbers are stored as decimal text, since SQLite would turn any numeric type into a float.
-- Nothing here needs a newer SQLite than 3.31, because the shell that reads it is not ours.

CREATE TABLE meterd_site (
    name TEXT PRIMARY KEY,
    timezone TEXT NOT NULL,
    -- The zone's offset at present, in seconds, from which the views know today's date.
    utc_offset INTEGER NOT NULL
);

-- A metering point.
CREATE TABLE meterd_point (
    id INTEGER PRIMARY KEY,
    site TEXT NOT NULL,
    meter TEXT NOT NULL,
    -- These four are NULL while the inventory does not list the point.
    bus TEXT,
    protocol TEXT,
    address TEXT,
    labels TEXT,
    max_power_kw TEXT,
    max_flow_m3h TEXT,
    -- The days on which it was first listed, and first read.
    listed_day TEXT,
    first_day TEXT,
    -- What a wrong clock gave as listed_day, which Postgres may have taken over.
    mislisted_day TEXT,
    UNIQUE (meter, site)
);

CREATE INDEX meterd_point_undated ON meterd_point (id) WHERE listed_day IS NULL;

-- What a point's readings have in common for as long as its device stays: kept once, not in each.
CREATE TABLE meterd_origin (
    id INTEGER PRIMARY KEY,
    point INTEGER NOT NULL,
    -- The columns below as one JSON value.
    spec TEXT NOT NULL,
    serial TEXT,
    medium TEXT,
    source TEXT NOT NULL,
    UNIQUE (point, spec)
);

CREATE TABLE meterd_reading (
    -- The order of arrival; it is never reused.
    seq INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    point INTEGER NOT NULL,
    origin INTEGER NOT NULL,
    read_ms INTEGER NOT NULL,
    utc_offset INTEGER NOT NULL,
    -- The meter's clock, in seconds as if it were UTC.
    meter_time INTEGER,
    heat_kwh TEXT,
    heat_gj TEXT,
    cooling_kwh TEXT,
    electricity_kwh TEXT,
    volume_m3 TEXT,
    power_kw TEXT,
    flow_m3h TEXT,
    supply_c TEXT,
    return_c TEXT,
    operating_h TEXT,
    -- An energy in kWh may have been rounded; in GJ it never is.
    cooling_gj TEXT,
    electricity_gj TEXT,
    flags TEXT NOT NULL,
    -- Rises with each correction.
    revision INTEGER NOT NULL
);

-- The UTC day leads, so that a round's entries go to the same few pages however long the history; led by the point,
-- each would go to a page of its own. With the offset in it, a filter on local_time is settled in the index.
CREATE INDEX meterd_reading_by_day ON meterd_reading (CAST(read_ms / 86400000 AS INTEGER), point, read_ms, utc_offset);
-- The corrected ones, which a restored Postgres is sent again.
CREATE INDEX meterd_reading_revised ON meterd_reading (revision) WHERE revision > 0;

-- The days under which that index has a point's readings. The triggers ask the index first, whose page is at hand, so
-- only a day's first reading comes here.
CREATE TABLE meterd_point_day (
    point INTEGER NOT NULL,
    utc_day INTEGER NOT NULL,
    PRIMARY KEY (point, utc_day)
) WITHOUT ROWID;

CREATE TRIGGER meterd_reading_added AFTER INSERT ON meterd_reading
WHEN NOT EXISTS (SELECT 1 FROM meterd_reading
                 WHERE CAST(read_ms / 86400000 AS INTEGER) = new.read_ms / 86400000 AND point = new.point AND seq <> new.seq)
BEGIN
    INSERT OR IGNORE INTO meterd_point_day VALUES (new.point, new.read_ms / 86400000);
END;

CREATE TRIGGER meterd_reading_moved AFTER UPDATE OF point, read_ms ON meterd_reading
BEGIN
    INSERT OR IGNORE INTO meterd_point_day VALUES (new.point, new.read_ms / 86400000);
END;

CREATE TRIGGER meterd_reading_dropped AFTER DELETE ON meterd_reading
WHEN NOT EXISTS (SELECT 1 FROM meterd_reading
                 WHERE CAST(read_ms / 86400000 AS INTEGER) = old.read_ms / 86400000 AND point = old.point)
BEGIN
    DELETE FROM meterd_point_day WHERE point = old.point AND utc_day = old.read_ms / 86400000;
END;

-- What the packed values and frames of many readings mean.
CREATE TABLE meterd_layout (
    id INTEGER PRIMARY KEY,
    site TEXT NOT NULL,
    digest TEXT NOT NULL,
    spec TEXT NOT NULL,
    UNIQUE (digest, site)
);

CREATE TABLE meterd_layout_value (
    layout INTEGER NOT NULL,
    slot INTEGER NOT NULL,
    -- number, text, or meter_time for the one that stands in the reading's own row.
    form TEXT NOT NULL,
    quantity TEXT NOT NULL,
    unit TEXT NOT NULL,
    function TEXT NOT NULL,
    storage INTEGER NOT NULL,
    tariff INTEGER NOT NULL,
    subunit INTEGER NOT NULL,
    qualifier TEXT NOT NULL,
    PRIMARY KEY (layout, slot)
) WITHOUT ROWID;

CREATE TABLE meterd_layout_frame (
    layout INTEGER NOT NULL,
    start INTEGER NOT NULL,
    length INTEGER NOT NULL,
    PRIMARY KEY (layout, start)
) WITHOUT ROWID;

-- Apart from the reading, so that scans pass over it and deleting it frees its pages.
CREATE TABLE meterd_detail (
    seq INTEGER PRIMARY KEY,
    layout INTEGER NOT NULL,
    -- A JSON list of strings and nulls, one for each of the layout's slots.
    packed TEXT NOT NULL,
    frames BLOB NOT NULL
);

CREATE TABLE meterd_event (
    seq INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    site TEXT NOT NULL,
    meter TEXT,
    at_ms INTEGER NOT NULL,
    kind TEXT NOT NULL,
    detail TEXT NOT NULL
);

CREATE INDEX meterd_event_by_meter ON meterd_event (meter, kind, at_ms);

-- Totals, which whoever changes this database's readings works out anew from them. The period leads the key, so that
-- the rows which every round rewrites lie on a few pages, however long the history.
CREATE TABLE meterd_day (
    point INTEGER NOT NULL,
    day TEXT NOT NULL,
    heat_kwh TEXT,
    heat_gj TEXT,
    cooling_kwh TEXT,
    electricity_kwh TEXT,
    volume_m3 TEXT,
    quality TEXT NOT NULL,
    -- The exact amounts, and what months and reports are made from, as JSON.
    state TEXT,
    PRIMARY KEY (day, point)
) WITHOUT ROWID;

CREATE INDEX meterd_day_by_point ON meterd_day (point, day);

CREATE TABLE meterd_month (
    point INTEGER NOT NULL,
    month TEXT NOT NULL,
    heat_kwh TEXT,
    heat_gj TEXT,
    cooling_kwh TEXT,
    electricity_kwh TEXT,
    volume_m3 TEXT,
    quality TEXT NOT NULL,
    PRIMARY KEY (month, point)
) WITHOUT ROWID;

CREATE INDEX meterd_month_by_point ON meterd_month (point, month);

-- Where the working out stands after a point's newest reading, as JSON. Without it, it is only slower.
CREATE TABLE meterd_tip (
    point INTEGER PRIMARY KEY,
    state TEXT
);

-- The rest is the concentrator's alone.
CREATE TABLE meterd_state (
    -- The newest polled reading that is not flagged clock_unsure.
    newest_ms INTEGER NOT NULL DEFAULT 0,
    -- The boot in which an operator vouched for the clock, and its time by that clock.
    confirmed_boot TEXT,
    confirmed_booted_ms INTEGER,
    -- The seq up to which Postgres has, or the outbox holds, each reading and event.
    delivered_readings INTEGER NOT NULL DEFAULT 0,
    delivered_events INTEGER NOT NULL DEFAULT 0,
    listing_version INTEGER NOT NULL DEFAULT 0,
    may_rezone_central INTEGER NOT NULL DEFAULT 0
);

INSERT INTO meterd_state DEFAULT VALUES;

-- Runs of readings taken while the clock was not sure, with the time of boot by that clock.
CREATE TABLE meterd_doubt (
    first_seq INTEGER PRIMARY KEY,
    last_seq INTEGER NOT NULL,
    boot TEXT NOT NULL,
    booted_ms INTEGER NOT NULL,
    is_flagged INTEGER NOT NULL
);

-- What must go to Postgres besides new rows: corrections, voids, and rows that could not be delivered.
CREATE TABLE meterd_outbox (
    seq INTEGER PRIMARY KEY AUTOINCREMENT,
    kind TEXT NOT NULL,
    -- The seq of the reading or event; for a void, of the last reading that must be delivered before it.
    subject INTEGER,
    void TEXT,
    error TEXT,
    retry_ms INTEGER NOT NULL DEFAULT 0
);

-- Every void that was ordered for Postgres, as in the outbox, in case Postgres is restored to a time before it.
CREATE TABLE meterd_void (
    seq INTEGER PRIMARY KEY,
    subject INTEGER NOT NULL,
    void TEXT NOT NULL
);

-- How far each connection to Postgres got.
CREATE TABLE meterd_run (
    seq INTEGER PRIMARY KEY,
    id TEXT NOT NULL,
    parcels INTEGER NOT NULL,
    readings INTEGER NOT NULL,
    events INTEGER NOT NULL
);

-- The readings, for a search by point; (utc_day, read_ms) is their order in time.
CREATE VIEW meterd_timeline AS
SELECT d.utc_day, r.*
FROM meterd_point_day d
CROSS JOIN meterd_reading r ON CAST(r.read_ms / 86400000 AS INTEGER) = d.utc_day AND r.point = d.point;

CREATE VIEW readings AS
SELECT r.id, p.site, p.meter, o.serial, o.medium,
       strftime('%Y-%m-%dT%H:%M:%fZ', r.read_ms / 1000.0, 'unixepoch') AS read_at,
       datetime(r.read_ms / 1000 + r.utc_offset, 'unixepoch') AS local_time,
       o.source,
       strftime('%Y-%m-%dT%H:%M:%S', r.meter_time, 'unixepoch') AS meter_time,
       CAST(r.heat_kwh AS REAL) AS heat_kwh,
       CAST(r.heat_gj AS REAL) AS heat_gj,
       CAST(r.cooling_kwh AS REAL) AS cooling_kwh,
       CAST(r.electricity_kwh AS REAL) AS electricity_kwh,
       CAST(r.volume_m3 AS REAL) AS volume_m3,
       CAST(r.power_kw AS REAL) AS power_kw,
       CAST(r.flow_m3h AS REAL) AS flow_m3h,
       CAST(r.supply_c AS REAL) AS supply_c,
       CAST(r.return_c AS REAL) AS return_c,
       CAST(r.operating_h AS REAL) AS operating_h,
       r.flags
FROM meterd_point p
JOIN meterd_point_day d ON d.point = p.id
JOIN meterd_reading r ON CAST(r.read_ms / 86400000 AS INTEGER) = d.utc_day AND r.point = d.point
JOIN meterd_origin o ON o.id = r.origin;

-- Each point's newest reading that is not void; one with a doubtful time only where there is no other.
CREATE VIEW meterd_latest AS
SELECT p.id AS point,
       coalesce((SELECT r.id FROM meterd_timeline r
                 WHERE r.point = p.id AND ',' || r.flags || ',' NOT LIKE '%,void,%' AND r.flags NOT LIKE '%clock_unsure%'
                 ORDER BY r.utc_day DESC, r.read_ms DESC LIMIT 1),
                (SELECT r.id FROM meterd_timeline r
                 WHERE r.point = p.id AND ',' || r.flags || ',' NOT LIKE '%,void,%'
                 ORDER BY r.utc_day DESC, r.read_ms DESC LIMIT 1)) AS id
FROM meterd_point p;

CREATE VIEW latest_readings AS
SELECT r.* FROM meterd_latest l CROSS JOIN readings r ON r.id = l.id;

CREATE VIEW reading_values AS
SELECT reading_id, quantity,
       CASE WHEN form = 'number' THEN CAST(datum AS NUMERIC) END AS value,
       CASE WHEN form = 'number' THEN datum END AS exact,
       CASE form WHEN 'text' THEN datum WHEN 'meter_time' THEN strftime('%Y-%m-%dT%H:%M:%S', meter_time, 'unixepoch') END AS text,
       unit, function, storage, tariff, subunit, qualifier
FROM (SELECT r.id AS reading_id, r.meter_time, v.*, json_extract(d.packed, '$[' || v.slot || ']') AS datum
      FROM meterd_reading r
      JOIN meterd_detail d ON d.seq = r.seq
      CROSS JOIN meterd_layout_value v ON v.layout = d.layout);

CREATE VIEW reading_frames AS
SELECT r.id AS reading_id, hex(substr(d.frames, f.start + 1, f.length)) AS hex
FROM meterd_reading r
JOIN meterd_detail d ON d.seq = r.seq
CROSS JOIN meterd_layout_frame f ON f.layout = d.layout;

CREATE VIEW meters AS
SELECT p.site, p.meter, p.bus, p.protocol, p.address, p.labels, o.serial,
       strftime('%Y-%m-%dT%H:%M:%fZ', r.read_ms / 1000.0, 'unixepoch') AS last_read_at
FROM meterd_point p
JOIN meterd_latest l ON l.point = p.id
LEFT JOIN meterd_reading r ON r.id = l.id
LEFT JOIN meterd_origin o ON o.id = r.origin
WHERE p.bus IS NOT NULL;

CREATE VIEW events AS
SELECT site, meter, strftime('%Y-%m-%dT%H:%M:%fZ', at_ms / 1000.0, 'unixepoch') AS at, kind, detail
FROM meterd_event;

-- The days over which each listed point should have been read.
CREATE VIEW meterd_span AS
SELECT p.id AS point, p.site, p.meter,
       CASE WHEN p.first_day < p.listed_day OR p.listed_day IS NULL THEN p.first_day ELSE p.listed_day END AS since,
       date('now', s.utc_offset || ' seconds') AS today
FROM meterd_point p
JOIN meterd_site s ON s.name = p.site
WHERE p.bus IS NOT NULL;

CREATE VIEW meterd_days AS
WITH RECURSIVE days (day) AS (
    SELECT min(since) FROM meterd_span
    UNION ALL
    SELECT date(day, '+1 day') FROM days WHERE day <= date('now')
)
SELECT day FROM days;

CREATE VIEW meterd_months AS
WITH RECURSIVE months (day) AS (
    SELECT date(min(since), 'start of month') FROM meterd_span
    UNION ALL
    SELECT date(day, '+1 month') FROM months WHERE day <= date('now')
)
SELECT substr(day, 1, 7) AS month FROM months;

CREATE VIEW daily_consumption AS
SELECT p.site, p.meter, d.day,
       CAST(d.heat_kwh AS REAL) AS heat_kwh,
       CAST(d.heat_gj AS REAL) AS heat_gj,
       CAST(d.cooling_kwh AS REAL) AS cooling_kwh,
       CAST(d.electricity_kwh AS REAL) AS electricity_kwh,
       CAST(d.volume_m3 AS REAL) AS volume_m3,
       d.quality
FROM meterd_point p
CROSS JOIN meterd_day d ON d.point = p.id;

CREATE VIEW monthly_consumption AS
SELECT p.site, p.meter, m.month,
       CAST(m.heat_kwh AS REAL) AS heat_kwh,
       CAST(m.heat_gj AS REAL) AS heat_gj,
       CAST(m.cooling_kwh AS REAL) AS cooling_kwh,
       CAST(m.electricity_kwh AS REAL) AS electricity_kwh,
       CAST(m.volume_m3 AS REAL) AS volume_m3,
       m.quality
FROM meterd_point p
CROSS JOIN meterd_month m ON m.point = p.id
UNION ALL
SELECT s.site, s.meter, c.month, NULL, NULL, NULL, NULL, NULL,
       CASE WHEN EXISTS (SELECT 1 FROM meterd_month m WHERE m.point = s.point AND m.month > c.month) THEN 'gap' ELSE 'open' END
FROM meterd_months c
CROSS JOIN meterd_span s
WHERE c.month BETWEEN substr(s.since, 1, 7) AND substr(s.today, 1, 7)
  AND NOT EXISTS (SELECT 1 FROM meterd_month m WHERE m.point = s.point AND m.month = c.month);

CREATE VIEW missing_readings AS
SELECT s.site, s.meter, c.day
FROM meterd_days c
CROSS JOIN meterd_span s
WHERE c.day BETWEEN s.since AND s.today
  AND NOT EXISTS (SELECT 1 FROM meterd_day d WHERE d.point = s.point AND d.day = c.day);
