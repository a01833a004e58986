-- The meterd_ tables are meterd's own; the views are the interface (docs/sql.md). The tables have the shape of those in
-- ../sqlite, where their columns are explained, so that meterd's statements serve both engines.
-- Sites on older releases go on writing here: a later migration may add, but must not change or remove.

CREATE FUNCTION meterd_unhex(digits TEXT) RETURNS BYTEA LANGUAGE sql IMMUTABLE PARALLEL SAFE
AS $$ SELECT decode(digits, 'hex') $$;

CREATE FUNCTION meterd_instant(unix_ms BIGINT) RETURNS TIMESTAMPTZ LANGUAGE sql IMMUTABLE PARALLEL SAFE
AS $$ SELECT to_timestamp(CAST(unix_ms AS DOUBLE PRECISION) / 1000) $$;

-- A time on a local clock, from its seconds as if it were UTC. No setting bears on this format, so it can be indexed.
CREATE FUNCTION meterd_clock(seconds BIGINT, separator TEXT) RETURNS TEXT LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
AS $$ SELECT to_char(to_timestamp(seconds) AT TIME ZONE 'UTC', 'YYYY-MM-DD"' || separator || '"HH24:MI:SS') $$;

CREATE TABLE meterd_site (
    name TEXT PRIMARY KEY,
    timezone TEXT NOT NULL,
    utc_offset BIGINT NOT NULL
);

CREATE TABLE meterd_point (
    id BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    site TEXT NOT NULL,
    meter TEXT NOT NULL,
    bus TEXT,
    protocol TEXT,
    address TEXT,
    labels TEXT,
    max_power_kw TEXT,
    max_flow_m3h TEXT,
    listed_day TEXT COLLATE "C",
    first_day TEXT COLLATE "C",
    UNIQUE (meter, site)
);

CREATE INDEX meterd_point_by_site ON meterd_point (site);

CREATE TABLE meterd_origin (
    id BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    point BIGINT NOT NULL,
    spec TEXT NOT NULL,
    serial TEXT,
    medium TEXT,
    source TEXT NOT NULL,
    UNIQUE (point, spec)
);

CREATE TABLE meterd_reading (
    seq BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    id TEXT COLLATE "C" NOT NULL UNIQUE,
    point BIGINT NOT NULL,
    origin BIGINT NOT NULL,
    read_ms BIGINT NOT NULL,
    utc_offset BIGINT NOT NULL,
    meter_time BIGINT,
    heat_kwh NUMERIC,
    heat_gj NUMERIC,
    cooling_kwh NUMERIC,
    electricity_kwh NUMERIC,
    volume_m3 NUMERIC,
    power_kw NUMERIC,
    flow_m3h NUMERIC,
    supply_c NUMERIC,
    return_c NUMERIC,
    operating_h NUMERIC,
    cooling_gj NUMERIC,
    electricity_gj NUMERIC,
    flags TEXT NOT NULL,
    revision BIGINT NOT NULL
);

-- No index is led by the point: each round would change a page of it for each meter, and log that page whole. The last
-- two columns settle a filter on the view's times.
CREATE INDEX meterd_reading_by_day ON meterd_reading (
    (read_ms / 86400000), point, read_ms, meterd_instant(read_ms), (meterd_clock(read_ms / 1000 + utc_offset, ' ') COLLATE "C")
);
-- For all meters at a time. local_time has no such index: the planner underrates a range of text, and would go through
-- every meter's readings to find one's.
CREATE INDEX meterd_reading_by_read_at ON meterd_reading (meterd_instant(read_ms));

-- Every round looks its rows up by this key, and by those of the totals. With the period first, they lie on a few pages.
CREATE TABLE meterd_point_day (
    point BIGINT NOT NULL,
    utc_day BIGINT NOT NULL,
    PRIMARY KEY (utc_day, point)
);

CREATE INDEX meterd_point_day_by_point ON meterd_point_day (point, utc_day);

CREATE TABLE meterd_layout (
    id BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    site TEXT NOT NULL,
    digest TEXT NOT NULL,
    spec TEXT NOT NULL,
    UNIQUE (digest, site)
);

CREATE TABLE meterd_layout_value (
    layout BIGINT NOT NULL,
    slot BIGINT NOT NULL,
    form TEXT NOT NULL,
    quantity TEXT NOT NULL,
    unit TEXT NOT NULL,
    function TEXT NOT NULL,
    storage BIGINT NOT NULL,
    tariff BIGINT NOT NULL,
    subunit BIGINT NOT NULL,
    qualifier TEXT NOT NULL,
    PRIMARY KEY (layout, slot)
);

CREATE TABLE meterd_layout_frame (
    layout BIGINT NOT NULL,
    start BIGINT NOT NULL,
    length BIGINT NOT NULL,
    PRIMARY KEY (layout, start)
);

CREATE TABLE meterd_detail (
    seq BIGINT PRIMARY KEY,
    layout BIGINT NOT NULL,
    packed TEXT NOT NULL,
    frames BYTEA NOT NULL
);

CREATE TABLE meterd_event (
    seq BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    id TEXT COLLATE "C" NOT NULL UNIQUE,
    site TEXT NOT NULL,
    meter TEXT,
    at_ms BIGINT NOT NULL,
    kind TEXT NOT NULL,
    detail TEXT NOT NULL
);

CREATE INDEX meterd_event_by_meter ON meterd_event (meter, kind, at_ms);

-- Each round rewrites its rows of these three tables, neighbours in one transaction. With room on the page for their new
-- versions, no index changes.
CREATE TABLE meterd_day (
    point BIGINT NOT NULL,
    day TEXT COLLATE "C" NOT NULL,
    heat_kwh NUMERIC,
    heat_gj NUMERIC,
    cooling_kwh NUMERIC,
    electricity_kwh NUMERIC,
    volume_m3 NUMERIC,
    quality TEXT NOT NULL,
    state TEXT,
    PRIMARY KEY (day, point)
) WITH (fillfactor = 40);

CREATE INDEX meterd_day_by_point ON meterd_day (point, day);

CREATE TABLE meterd_month (
    point BIGINT NOT NULL,
    month TEXT COLLATE "C" NOT NULL,
    heat_kwh NUMERIC,
    heat_gj NUMERIC,
    cooling_kwh NUMERIC,
    electricity_kwh NUMERIC,
    volume_m3 NUMERIC,
    quality TEXT NOT NULL,
    PRIMARY KEY (month, point)
) WITH (fillfactor = 40);

CREATE INDEX meterd_month_by_point ON meterd_month (point, month);

CREATE TABLE meterd_tip (
    point BIGINT PRIMARY KEY,
    state TEXT
) WITH (fillfactor = 40);

-- How far each connection from a concentrator got, and when it was last heard of.
CREATE TABLE meterd_run (
    id TEXT COLLATE "C" PRIMARY KEY,
    site TEXT NOT NULL,
    is_daemon BIGINT NOT NULL,
    parcels BIGINT NOT NULL,
    readings BIGINT NOT NULL,
    events BIGINT NOT NULL,
    began_ms BIGINT NOT NULL,
    seen_ms BIGINT NOT NULL
);

CREATE INDEX meterd_run_by_site ON meterd_run (site);

CREATE VIEW meterd_timeline AS
SELECT d.utc_day, r.*
FROM meterd_point_day d
-- The + 0 keeps the planner from taking the order of days from the index of all points' readings.
JOIN meterd_reading r ON r.read_ms / 86400000 = d.utc_day + 0 AND r.point = d.point;

CREATE VIEW readings AS
SELECT r.id, p.site, p.meter, o.serial, o.medium,
       meterd_instant(r.read_ms) AS read_at,
       meterd_clock(r.read_ms / 1000 + r.utc_offset, ' ') COLLATE "C" AS local_time,
       o.source,
       meterd_clock(r.meter_time, 'T') COLLATE "C" AS meter_time,
       r.heat_kwh,
       r.heat_gj,
       r.cooling_kwh,
       r.electricity_kwh,
       r.volume_m3,
       r.power_kw,
       r.flow_m3h,
       r.supply_c,
       r.return_c,
       r.operating_h,
       r.flags
FROM meterd_point p
JOIN meterd_point_day d ON d.point = p.id
JOIN meterd_reading r ON r.read_ms / 86400000 = d.utc_day AND r.point = d.point
JOIN meterd_origin o ON o.id = r.origin;

-- Each point's newest reading that is not void; one with a doubtful time only where there is no other.
CREATE VIEW meterd_latest AS
SELECT p.id AS point,
       -- Through meterd_timeline, the usual case would fetch and sort the point's whole last day.
       coalesce((SELECT r.id FROM meterd_point_day d
                 CROSS JOIN LATERAL (SELECT id FROM meterd_reading
                                     WHERE read_ms / 86400000 = d.utc_day AND point = d.point
                                       AND ',' || flags || ',' NOT LIKE '%,void,%' AND flags NOT LIKE '%clock_unsure%'
                                     ORDER BY read_ms DESC LIMIT 1) AS r
                 WHERE d.point = p.id
                 ORDER BY d.utc_day DESC LIMIT 1),
                (SELECT r.id FROM meterd_timeline r
                 WHERE r.point = p.id AND ',' || r.flags || ',' NOT LIKE '%,void,%'
                 ORDER BY r.utc_day DESC, r.read_ms DESC LIMIT 1)) AS id
FROM meterd_point p;

CREATE VIEW latest_readings AS
SELECT r.id, p.site, p.meter, r.serial, r.medium, r.read_at, r.local_time, r.source, r.meter_time, r.heat_kwh, r.heat_gj,
       r.cooling_kwh, r.electricity_kwh, r.volume_m3, r.power_kw, r.flow_m3h, r.supply_c, r.return_c, r.operating_h, r.flags
FROM meterd_point p
JOIN meterd_latest l ON l.point = p.id
-- The LIMIT keeps the planner to one look-up for each point, whatever its statistics say.
CROSS JOIN LATERAL (SELECT * FROM readings WHERE id = l.id LIMIT 1) AS r;

CREATE VIEW reading_values AS
SELECT reading_id, quantity,
       CASE WHEN form = 'number' THEN CAST(datum AS NUMERIC) END AS value,
       CASE WHEN form = 'number' THEN datum END AS exact,
       CASE form WHEN 'text' THEN datum WHEN 'meter_time' THEN meterd_clock(meter_time, 'T') END AS text,
       unit, function, storage, tariff, subunit, qualifier
FROM (SELECT r.id AS reading_id, r.meter_time, v.*, CAST(d.packed AS json) ->> CAST(v.slot AS INTEGER) AS datum
      FROM meterd_reading r
      JOIN meterd_detail d ON d.seq = r.seq
      JOIN meterd_layout_value v ON v.layout = d.layout) AS slots;

CREATE VIEW reading_frames AS
SELECT r.id AS reading_id, upper(encode(substr(d.frames, CAST(f.start + 1 AS INTEGER), CAST(f.length AS INTEGER)), 'hex')) AS hex
FROM meterd_reading r
JOIN meterd_detail d ON d.seq = r.seq
JOIN meterd_layout_frame f ON f.layout = d.layout;

CREATE VIEW meters AS
SELECT p.site, p.meter, p.bus, p.protocol, p.address, CAST(p.labels AS jsonb) AS labels, o.serial,
       meterd_instant(r.read_ms) AS last_read_at
FROM meterd_point p
JOIN meterd_latest l ON l.point = p.id
LEFT JOIN LATERAL (SELECT read_ms, origin FROM meterd_reading WHERE id = l.id LIMIT 1) AS r ON true
LEFT JOIN meterd_origin o ON o.id = r.origin
WHERE p.bus IS NOT NULL;

CREATE VIEW events AS
SELECT site, meter, meterd_instant(at_ms) AS at, kind, detail
FROM meterd_event;

-- The days over which each listed point should have been read.
CREATE VIEW meterd_span AS
SELECT p.id AS point, p.site, p.meter,
       CASE WHEN p.first_day < p.listed_day OR p.listed_day IS NULL THEN p.first_day ELSE p.listed_day END AS since,
       to_char(now() AT TIME ZONE 'UTC' + s.utc_offset * INTERVAL '1 second', 'YYYY-MM-DD') COLLATE "C" AS today
FROM meterd_point p
JOIN meterd_site s ON s.name = p.site
WHERE p.bus IS NOT NULL;

CREATE VIEW meterd_days AS
SELECT to_char(day, 'YYYY-MM-DD') COLLATE "C" AS day
FROM generate_series(CAST((SELECT min(since) FROM meterd_span) AS TIMESTAMP), LOCALTIMESTAMP + INTERVAL '2 days', '1 day') AS day;

CREATE VIEW meterd_months AS
SELECT to_char(day, 'YYYY-MM') COLLATE "C" AS month
FROM generate_series(date_trunc('month', CAST((SELECT min(since) FROM meterd_span) AS TIMESTAMP)),
                     LOCALTIMESTAMP + INTERVAL '2 days', '1 month') AS day;

CREATE VIEW daily_consumption AS
SELECT p.site, p.meter, d.day,
       d.heat_kwh,
       d.heat_gj,
       d.cooling_kwh,
       d.electricity_kwh,
       d.volume_m3,
       d.quality
FROM meterd_point p
JOIN meterd_day d ON d.point = p.id;

CREATE VIEW monthly_consumption AS
SELECT p.site, p.meter, m.month,
       m.heat_kwh,
       m.heat_gj,
       m.cooling_kwh,
       m.electricity_kwh,
       m.volume_m3,
       m.quality
FROM meterd_point p
JOIN meterd_month m ON m.point = p.id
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
