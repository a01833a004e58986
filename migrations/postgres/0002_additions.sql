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
