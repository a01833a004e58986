-- Sites on release 1 go on writing here, so this neither changes nor locks a table that they use.

-- The oldest release that may write to this database. Every transaction that writes reads it first, so a migration
-- that raises it can wait for them all with LOCK TABLE. Release 1 does not know of it.
CREATE TABLE meterd_compatibility (
    oldest_writer TEXT NOT NULL
);

INSERT INTO meterd_compatibility VALUES ('0.1.0');
-- A site whose role was given its rights table by table must be able to read it too.
GRANT SELECT ON meterd_compatibility TO PUBLIC;

-- Clerks' queries would queue behind a long wait for the view. The site tries again instead.
SET LOCAL lock_timeout = '5s';

-- Each point's newest reading that is not void; one with a doubtful time only where there is no other. Format 1's view
-- took any flag that contains clock_unsure for that flag.
CREATE OR REPLACE VIEW meterd_latest AS
SELECT p.id AS point,
       -- Through meterd_timeline, the usual case would fetch and sort the point's whole last day.
       coalesce((SELECT r.id FROM meterd_point_day d
                 CROSS JOIN LATERAL (SELECT id FROM meterd_reading
                                     WHERE read_ms / 86400000 = d.utc_day AND point = d.point
                                       AND ',' || flags || ',' NOT LIKE '%,void,%'
                                       AND ',' || flags || ',' NOT LIKE '%,clock!_unsure,%' ESCAPE '!'
                                     ORDER BY read_ms DESC LIMIT 1) AS r
                 WHERE d.point = p.id
                 ORDER BY d.utc_day DESC LIMIT 1),
                (SELECT r.id FROM meterd_timeline r
                 WHERE r.point = p.id AND ',' || r.flags || ',' NOT LIKE '%,void,%'
                 ORDER BY r.utc_day DESC, r.read_ms DESC LIMIT 1)) AS id
FROM meterd_point p;

-- These two gain the column factor. It is the last key of an origin's JSON, if that has it.
CREATE OR REPLACE VIEW readings AS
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
       r.flags,
       CAST(substring(o.spec FROM '"factor":"([0-9.]+)"}$') AS NUMERIC) AS factor
FROM meterd_point p
JOIN meterd_point_day d ON d.point = p.id
JOIN meterd_reading r ON r.read_ms / 86400000 = d.utc_day AND r.point = d.point
JOIN meterd_origin o ON o.id = r.origin;

CREATE OR REPLACE VIEW latest_readings AS
SELECT r.id, p.site, p.meter, r.serial, r.medium, r.read_at, r.local_time, r.source, r.meter_time, r.heat_kwh, r.heat_gj,
       r.cooling_kwh, r.electricity_kwh, r.volume_m3, r.power_kw, r.flow_m3h, r.supply_c, r.return_c, r.operating_h, r.flags,
       r.factor
FROM meterd_point p
JOIN meterd_latest l ON l.point = p.id
-- The LIMIT keeps the planner to one look-up for each point, whatever its statistics say.
CROSS JOIN LATERAL (SELECT * FROM readings WHERE id = l.id LIMIT 1) AS r;
