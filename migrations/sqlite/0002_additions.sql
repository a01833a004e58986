-- The oldest release that may write to this database. Every transaction that writes checks it.
CREATE TABLE meterd_compatibility (
    oldest_writer TEXT NOT NULL
);

INSERT INTO meterd_compatibility VALUES ('0.2.0');

-- Where retention has dropped a point's readings: its totals before this day stay as they are, and later ones are
-- computed from the readings since the one at from_ms.
CREATE TABLE meterd_horizon (
    point INTEGER PRIMARY KEY,
    day TEXT NOT NULL,
    from_ms INTEGER NOT NULL
);

-- Whether meterd has looked for the horizons of readings that were dropped before this table was there.
ALTER TABLE meterd_state ADD COLUMN has_horizons INTEGER NOT NULL DEFAULT 0;

-- A command for a meter, from just before it is sent until its outcome is in meterd_event.
CREATE TABLE meterd_intent (
    command INTEGER PRIMARY KEY,
    -- The event that stands for it if no outcome comes.
    id TEXT NOT NULL,
    meter TEXT,
    at_ms INTEGER NOT NULL,
    kind TEXT NOT NULL,
    detail TEXT NOT NULL
);

DROP VIEW events;

CREATE VIEW events AS
SELECT site, meter, strftime('%Y-%m-%dT%H:%M:%fZ', at_ms / 1000.0, 'unixepoch') AS at, kind, detail
FROM (SELECT site, meter, at_ms, kind, detail FROM meterd_event
      UNION ALL
      SELECT s.name, i.meter, i.at_ms, i.kind, i.detail FROM meterd_intent i CROSS JOIN meterd_site s);

-- Format 1's view took any flag that contains clock_unsure for that flag.
DROP VIEW meterd_latest;

-- Each point's newest reading that is not void; one with a doubtful time only where there is no other.
CREATE VIEW meterd_latest AS
SELECT p.id AS point,
       coalesce((SELECT r.id FROM meterd_timeline r
                 WHERE r.point = p.id AND ',' || r.flags || ',' NOT LIKE '%,void,%'
                   AND ',' || r.flags || ',' NOT LIKE '%,clock!_unsure,%' ESCAPE '!'
                 ORDER BY r.utc_day DESC, r.read_ms DESC LIMIT 1),
                (SELECT r.id FROM meterd_timeline r
                 WHERE r.point = p.id AND ',' || r.flags || ',' NOT LIKE '%,void,%'
                 ORDER BY r.utc_day DESC, r.read_ms DESC LIMIT 1)) AS id
FROM meterd_point p;

-- It gains the column factor, and so does latest_readings, which selects all of its columns.
DROP VIEW readings;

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
       r.flags,
       CASE WHEN o.spec LIKE '%"factor"%' AND json_valid(o.spec) THEN CAST(json_extract(o.spec, '$.factor') AS REAL) END AS factor
FROM meterd_point p
JOIN meterd_point_day d ON d.point = p.id
JOIN meterd_reading r ON CAST(r.read_ms / 86400000 AS INTEGER) = d.utc_day AND r.point = d.point
JOIN meterd_origin o ON o.id = r.origin;

-- Release 1 could leave a reading void here and counted in Postgres. Delivering each void once more puts that right.
INSERT INTO meterd_outbox (kind, subject, void)
SELECT 'void', subject, void FROM meterd_void
WHERE void NOT IN (SELECT void FROM meterd_outbox WHERE kind = 'void')
ORDER BY seq;
