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

-- Release 1 could leave a reading void here and counted in Postgres. Delivering each void once more puts that right.
INSERT INTO meterd_outbox (kind, subject, void)
SELECT 'void', subject, void FROM meterd_void
WHERE void NOT IN (SELECT void FROM meterd_outbox WHERE kind = 'void')
ORDER BY seq;
