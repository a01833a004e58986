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

-- An imported reading's note is one of its values, which release 1 can read and deliver.
CREATE VIEW meterd_note AS
SELECT d.seq, CAST(d.packed AS json) ->> CAST(v.slot AS INTEGER) AS note
FROM meterd_detail d
JOIN meterd_layout_value v ON v.layout = d.layout
WHERE v.quantity = 'note' AND v.form = 'text' AND length(d.frames) = 0;

-- These two gain the columns factor and note. The factor is the last key of an origin's JSON, if that has it.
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
       CAST(substring(o.spec FROM '"factor":"([0-9.]+)"}$') AS NUMERIC) AS factor,
       CASE WHEN o.source = 'import' THEN (SELECT n.note FROM meterd_note n WHERE n.seq = r.seq) END AS note
FROM meterd_point p
JOIN meterd_point_day d ON d.point = p.id
JOIN meterd_reading r ON r.read_ms / 86400000 = d.utc_day AND r.point = d.point
JOIN meterd_origin o ON o.id = r.origin;

-- It finds the same readings as meterd_latest, and repeats the columns of readings. A second look-up of each reading
-- through those views would double its time.
CREATE OR REPLACE VIEW latest_readings AS
SELECT r.id, p.site, p.meter, o.serial, o.medium,
       meterd_instant(r.read_ms) AS read_at,
       meterd_clock(r.read_ms / 1000 + r.utc_offset, ' ') COLLATE "C" AS local_time,
       o.source,
       meterd_clock(r.meter_time, 'T') COLLATE "C" AS meter_time,
       r.heat_kwh, r.heat_gj, r.cooling_kwh, r.electricity_kwh, r.volume_m3, r.power_kw, r.flow_m3h, r.supply_c, r.return_c,
       r.operating_h, r.flags,
       CASE WHEN o.spec LIKE '%"factor":%' THEN CAST(substring(o.spec FROM '"factor":"([0-9.]+)"}$') AS NUMERIC) END AS factor,
       CASE WHEN o.source = 'import' THEN
            -- The planner counts this for every row, though few are imported, and would then spend a second on compiling
            -- the query. It rates the first of many rows far cheaper than the only one.
            (SELECT note FROM (SELECT note, generate_series(1, 1000) FROM meterd_note WHERE seq = r.seq) AS copies LIMIT 1)
       END AS note
FROM meterd_point p
-- The second branch runs only if the first finds nothing.
CROSS JOIN LATERAL ((SELECT r.* FROM meterd_point_day d
                     CROSS JOIN LATERAL (SELECT * FROM meterd_reading
                                         WHERE read_ms / 86400000 = d.utc_day AND point = d.point
                                           AND ',' || flags || ',' NOT LIKE '%,void,%'
                                           AND ',' || flags || ',' NOT LIKE '%,clock!_unsure,%' ESCAPE '!'
                                         ORDER BY read_ms DESC LIMIT 1) AS r
                     WHERE d.point = p.id
                     ORDER BY d.utc_day DESC LIMIT 1)
                    UNION ALL
                    (SELECT r.* FROM meterd_point_day d
                     CROSS JOIN LATERAL (SELECT * FROM meterd_reading
                                         WHERE read_ms / 86400000 = d.utc_day AND point = d.point
                                           AND ',' || flags || ',' NOT LIKE '%,void,%'
                                         ORDER BY read_ms DESC LIMIT 1) AS r
                     WHERE d.point = p.id
                     ORDER BY d.utc_day DESC LIMIT 1)
                    LIMIT 1) AS r
JOIN meterd_origin o ON o.id = r.origin;

-- Each point's parent and medium; ../sqlite explains the columns.
CREATE TABLE meterd_relation (
    point BIGINT PRIMARY KEY,
    parent TEXT,
    medium TEXT,
    is_tariff BIGINT NOT NULL,
    is_export BIGINT NOT NULL,
    last_month TEXT COLLATE "C",
    is_renamed BIGINT NOT NULL DEFAULT 0
);

CREATE INDEX meterd_relation_by_parent ON meterd_relation (parent);

-- The inventory's medium; else the one that the readings last named; else the one that their energy shows.
CREATE VIEW meterd_medium AS
SELECT p.id AS point,
       coalesce((SELECT r.medium FROM meterd_relation r WHERE r.point = p.id),
                (SELECT o.medium FROM meterd_origin o WHERE o.point = p.id AND o.medium IS NOT NULL ORDER BY o.id + 0 DESC LIMIT 1),
                (SELECT CASE WHEN count(m.heat_kwh) > 0 THEN 'heat' WHEN count(m.cooling_kwh) > 0 THEN 'cooling'
                             WHEN count(m.electricity_kwh) > 0 THEN 'electricity' END
                 FROM meterd_month m WHERE m.point = p.id)) AS medium
FROM meterd_point p;

CREATE VIEW metering_points AS
SELECT p.site, p.meter, CAST(p.labels AS jsonb) AS labels, m.medium, r.parent, p.bus IS NOT NULL AS listed
FROM meterd_point p
JOIN meterd_medium m ON m.point = p.id
LEFT JOIN meterd_relation r ON r.point = p.id
WHERE p.bus IS NOT NULL OR p.first_day IS NOT NULL;

-- The points that each parent is balanced against, and the months in which each must have an amount.
CREATE VIEW meterd_child AS
SELECT c.site, c.meter, r.parent, cm.medium, pm.medium AS parent_medium,
       -- A name that was retired without a reading may have been a typing mistake.
       CASE WHEN c.bus IS NULL AND c.first_day IS NULL THEN coalesce(substr(c.listed_day, 1, 7), '9999') ELSE '' END AS first_month,
       CASE WHEN c.bus IS NULL THEN coalesce(r.last_month, '9999') ELSE '9999' END AS last_month
FROM meterd_relation r
JOIN meterd_point c ON c.id = r.point
JOIN meterd_point p ON p.site = c.site AND p.meter = r.parent
-- The OFFSETs have the media looked up once for each child, and not for each of its months. One on the whole view would
-- keep a condition on the site from reaching its tables.
CROSS JOIN LATERAL (SELECT medium FROM meterd_medium WHERE point = c.id OFFSET 0) AS cm
CROSS JOIN LATERAL (SELECT medium FROM meterd_medium WHERE point = p.id OFFSET 0) AS pm
LEFT JOIN meterd_relation pr ON pr.point = p.id
WHERE r.is_export = coalesce(pr.is_export, 0)
  AND (r.is_renamed = 0 OR c.first_day IS NOT NULL)
  -- A meter's tariffs and the meters behind it measure the same energy.
  AND (r.is_tariff = 0
       OR NOT EXISTS (SELECT 1 FROM meterd_relation s JOIN meterd_point sp ON sp.id = s.point
                      WHERE s.parent = r.parent AND sp.site = c.site AND s.is_tariff = 0 AND s.is_export = r.is_export
                        AND (sp.bus IS NOT NULL OR sp.first_day IS NOT NULL)));

-- The journal of moves, whose columns ../sqlite explains.
CREATE TABLE meterd_move (
    seq BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    site TEXT NOT NULL,
    id TEXT COLLATE "C" NOT NULL,
    kind TEXT NOT NULL,
    from_meter TEXT NOT NULL,
    to_meter TEXT NOT NULL,
    from_ms BIGINT NOT NULL,
    to_ms BIGINT NOT NULL,
    is_undo BIGINT NOT NULL,
    ordered_ms BIGINT NOT NULL,
    -- Whether a concentrator's rename has taken the decisions and statements along here. That may have to wait.
    has_books BIGINT NOT NULL DEFAULT 0,
    UNIQUE (site, id)
);

CREATE TABLE meterd_moved (
    move BIGINT NOT NULL,
    part TEXT NOT NULL,
    id TEXT COLLATE "C" NOT NULL,
    direction BIGINT NOT NULL,
    PRIMARY KEY (move, part, id)
);

-- The tables of verdicts, whose columns ../sqlite explains.
CREATE TABLE meterd_judgement (
    point BIGINT PRIMARY KEY,
    revision BIGINT NOT NULL DEFAULT 1,
    rules BIGINT NOT NULL DEFAULT 0,
    is_changed BIGINT NOT NULL DEFAULT 1,
    due_day TEXT COLLATE "C",
    judged_day TEXT COLLATE "C",
    doubt_until TEXT COLLATE "C",
    leap_kwh BIGINT,
    leap_m3 BIGINT,
    state TEXT
);

CREATE TABLE meterd_verdict (
    point BIGINT NOT NULL,
    month TEXT COLLATE "C" NOT NULL,
    month_before TEXT COLLATE "C" NOT NULL,
    month_after TEXT COLLATE "C" NOT NULL,
    stamp_before TEXT NOT NULL,
    stamp TEXT NOT NULL,
    stamp_after TEXT NOT NULL,
    stamps BIGINT NOT NULL,
    moved BIGINT NOT NULL,
    heat_kwh NUMERIC,
    heat_gj NUMERIC,
    cooling_kwh NUMERIC,
    electricity_kwh NUMERIC,
    volume_m3 NUMERIC,
    quality TEXT NOT NULL,
    review TEXT NOT NULL,
    billable BIGINT NOT NULL,
    PRIMARY KEY (point, month)
);

CREATE INDEX meterd_verdict_unread ON meterd_verdict (month, point) WHERE stamp = '';

-- When a daemon last looked for the site's points that are due.
CREATE TABLE meterd_judged_site (
    site TEXT PRIMARY KEY,
    looked_ms BIGINT NOT NULL
);

-- The books, whose columns ../sqlite explains.
CREATE TABLE meterd_decision (
    seq BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    id TEXT COLLATE "C" NOT NULL UNIQUE,
    point BIGINT NOT NULL,
    kind TEXT NOT NULL,
    first_day TEXT COLLATE "C" NOT NULL,
    last_day TEXT COLLATE "C" NOT NULL,
    counter TEXT NOT NULL,
    amount NUMERIC,
    account TEXT,
    state TEXT NOT NULL,
    reason TEXT,
    made_ms BIGINT NOT NULL,
    made_by TEXT NOT NULL,
    undone_ms BIGINT
);

CREATE INDEX meterd_decision_by_point ON meterd_decision (point);

CREATE TABLE meterd_statement (
    id TEXT COLLATE "C" PRIMARY KEY,
    point BIGINT NOT NULL,
    closed_first TEXT COLLATE "C" NOT NULL,
    closed_last TEXT COLLATE "C" NOT NULL,
    month TEXT COLLATE "C",
    first_day TEXT COLLATE "C" NOT NULL,
    last_day TEXT COLLATE "C" NOT NULL,
    account TEXT,
    labels TEXT NOT NULL,
    heat_kwh NUMERIC,
    heat_gj NUMERIC,
    cooling_kwh NUMERIC,
    electricity_kwh NUMERIC,
    volume_m3 NUMERIC,
    quality TEXT NOT NULL,
    review TEXT NOT NULL,
    serial TEXT,
    opening_at TEXT COLLATE "C",
    closing_at TEXT COLLATE "C",
    opening_heat_kwh NUMERIC,
    opening_heat_gj NUMERIC,
    opening_cooling_kwh NUMERIC,
    opening_electricity_kwh NUMERIC,
    opening_volume_m3 NUMERIC,
    closing_heat_kwh NUMERIC,
    closing_heat_gj NUMERIC,
    closing_cooling_kwh NUMERIC,
    closing_electricity_kwh NUMERIC,
    closing_volume_m3 NUMERIC,
    note TEXT NOT NULL,
    details TEXT NOT NULL,
    closed_ms BIGINT NOT NULL,
    closed_by TEXT NOT NULL,
    undone_ms BIGINT
);

CREATE INDEX meterd_statement_by_point ON meterd_statement (point, first_day);
CREATE INDEX meterd_statement_by_month ON meterd_statement (month);

CREATE TABLE meterd_adjustment (
    point BIGINT NOT NULL,
    statement TEXT COLLATE "C" NOT NULL,
    heat_kwh NUMERIC,
    heat_gj NUMERIC,
    cooling_kwh NUMERIC,
    electricity_kwh NUMERIC,
    volume_m3 NUMERIC,
    quality TEXT NOT NULL,
    review TEXT NOT NULL,
    billable BIGINT NOT NULL,
    PRIMARY KEY (point, statement)
);

CREATE VIEW meterd_decision_in_force AS
SELECT d.*
FROM meterd_decision d
WHERE d.undone_ms IS NULL
  AND NOT EXISTS (SELECT 1 FROM meterd_decision later
                  WHERE later.point = d.point AND later.kind = d.kind AND later.counter = d.counter
                    AND later.first_day = d.first_day AND later.last_day = d.last_day
                    AND later.seq > d.seq AND later.undone_ms IS NULL);

CREATE VIEW decisions AS
SELECT p.site, p.meter, d.kind, d.first_day, d.last_day, nullif(d.counter, '') AS counter,
       d.amount, d.reason,
       meterd_instant(d.made_ms) AS decided_at, d.made_by AS decided_by
FROM meterd_decision_in_force d
JOIN meterd_point p ON p.id = d.point
WHERE d.kind <> 'assign';

CREATE VIEW assignments AS
SELECT p.site, p.meter, d.account, d.first_day,
       (SELECT to_char(CAST(min(n.first_day) AS date) - 1, 'YYYY-MM-DD') FROM meterd_decision_in_force n
        WHERE n.point = d.point AND n.kind = 'assign' AND n.first_day > d.first_day) AS last_day,
       meterd_instant(d.made_ms) AS assigned_at, d.made_by AS assigned_by
FROM meterd_decision_in_force d
JOIN meterd_point p ON p.id = d.point
WHERE d.kind = 'assign';

CREATE VIEW statements AS
SELECT p.site, p.meter, s.month,
       s.heat_kwh, s.heat_gj, s.cooling_kwh, s.electricity_kwh, s.volume_m3,
       s.quality, s.review, true AS billable, s.first_day, s.last_day, s.account, CAST(s.labels AS jsonb) AS labels, s.serial,
       s.opening_at,
       s.opening_heat_kwh, s.opening_heat_gj, s.opening_cooling_kwh, s.opening_electricity_kwh, s.opening_volume_m3,
       s.closing_at,
       s.closing_heat_kwh, s.closing_heat_gj, s.closing_cooling_kwh, s.closing_electricity_kwh, s.closing_volume_m3,
       s.note, meterd_instant(s.closed_ms) AS closed_at, s.closed_by, s.id
FROM meterd_statement s
JOIN meterd_point p ON p.id = s.point
WHERE s.undone_ms IS NULL;

CREATE VIEW adjustments AS
SELECT p.site, p.meter, s.month,
       a.heat_kwh, a.heat_gj, a.cooling_kwh, a.electricity_kwh, a.volume_m3,
       a.quality, a.review, a.billable = 1 AS billable, s.first_day, s.last_day, s.account, s.id AS statement
FROM meterd_adjustment a
JOIN meterd_statement s ON s.id = a.statement AND s.point = a.point
JOIN meterd_point p ON p.id = s.point
WHERE s.undone_ms IS NULL;

-- The rights of clerks, as deploy/postgres-roles.sql gives them, where that has run before these tables were made.
DO $$
BEGIN
    IF to_regrole('meterd_clerk') IS NOT NULL THEN
        GRANT INSERT, UPDATE (undone_ms) ON meterd_decision, meterd_statement TO meterd_clerk;
        GRANT INSERT ON meterd_event TO meterd_clerk;
        GRANT INSERT, UPDATE, DELETE ON meterd_judgement, meterd_verdict, meterd_adjustment TO meterd_clerk;
    END IF;
END
$$;

CREATE VIEW meterd_stamp AS
SELECT point, month, quality, quality
       || ' ' || coalesce(CAST(heat_gj AS TEXT), '')
       || ' ' || coalesce(CAST(cooling_kwh AS TEXT), '')
       || ' ' || coalesce(CAST(electricity_kwh AS TEXT), '')
       || ' ' || coalesce(CAST(volume_m3 AS TEXT), '') AS stamp
FROM meterd_month;

-- A verdict stands while the totals of its month and of the two beside it are those that were judged. Each
-- of them adds 1 if it has its stamp; one subquery for all three keeps the plan cheap.
CREATE VIEW meterd_standing_verdict AS
SELECT v.*
FROM meterd_verdict v
WHERE (SELECT coalesce(sum(CASE WHEN CASE s.month WHEN v.month THEN v.stamp WHEN v.month_before THEN v.stamp_before ELSE v.stamp_after END
                                     IN (s.quality, s.stamp) THEN 1 ELSE 9 END), 0)
       FROM meterd_stamp s WHERE s.point = v.point AND s.month BETWEEN v.month_before AND v.month_after) = v.stamps;

-- It gains the columns review and billable.
CREATE OR REPLACE VIEW monthly_consumption AS
SELECT p.site, p.meter, m.month,
       CASE WHEN v.moved = 1 THEN v.heat_kwh ELSE coalesce(trim_scale(m.heat_kwh + v.heat_kwh), m.heat_kwh, v.heat_kwh) END AS heat_kwh,
       CASE WHEN v.moved = 1 THEN v.heat_gj ELSE coalesce(trim_scale(m.heat_gj + v.heat_gj), m.heat_gj, v.heat_gj) END AS heat_gj,
       CASE WHEN v.moved = 1 THEN v.cooling_kwh ELSE coalesce(trim_scale(m.cooling_kwh + v.cooling_kwh), m.cooling_kwh, v.cooling_kwh) END AS cooling_kwh,
       CASE WHEN v.moved = 1 THEN v.electricity_kwh ELSE coalesce(trim_scale(m.electricity_kwh + v.electricity_kwh), m.electricity_kwh, v.electricity_kwh) END AS electricity_kwh,
       CASE WHEN v.moved = 1 THEN v.volume_m3 ELSE coalesce(trim_scale(m.volume_m3 + v.volume_m3), m.volume_m3, v.volume_m3) END AS volume_m3,
       coalesce(v.quality, m.quality) AS quality,
       coalesce(v.review, 'unjudged') AS review,
       coalesce(v.billable, 0) = 1 AS billable
FROM meterd_point p
JOIN meterd_month m ON m.point = p.id
-- The LIMIT keeps the planner to one look-up for each row, whatever its statistics say.
LEFT JOIN LATERAL (SELECT * FROM meterd_standing_verdict WHERE point = m.point AND month = m.month LIMIT 1) AS v ON true
UNION ALL
-- Judged months with no reading of their own. One on the day before may open them.
SELECT p.site, p.meter, v.month,
       v.heat_kwh, v.heat_gj, v.cooling_kwh, v.electricity_kwh, v.volume_m3,
       v.quality, v.review, v.billable = 1
FROM meterd_point p
JOIN meterd_standing_verdict v ON v.point = p.id
WHERE v.stamp = '' AND (v.moved > 0 OR p.bus IS NOT NULL)
UNION ALL
SELECT s.site, s.meter, c.month, NULL, NULL, NULL, NULL, NULL,
       CASE WHEN EXISTS (SELECT 1 FROM meterd_month m WHERE m.point = s.point AND m.month > c.month) THEN 'gap' ELSE 'open' END,
       -- A month outside of what was judged has nothing to doubt.
       CASE WHEN p.first_day IS NOT NULL AND j.judged_day IS NULL
              OR c.month BETWEEN substr(p.first_day, 1, 7) AND substr(j.judged_day, 1, 7) THEN 'unjudged' ELSE '' END,
       false
FROM meterd_months c
CROSS JOIN meterd_span s
JOIN meterd_point p ON p.id = s.point
LEFT JOIN meterd_judgement j ON j.point = s.point
WHERE c.month BETWEEN substr(s.since, 1, 7) AND substr(s.today, 1, 7)
  AND NOT EXISTS (SELECT 1 FROM meterd_month m WHERE m.point = s.point AND m.month = c.month)
  AND NOT EXISTS (SELECT 1 FROM meterd_standing_verdict v WHERE v.point = s.point AND v.month = c.month AND v.stamp = '');

-- A row for each month of a parent, each of its children, and each counter.
CREATE VIEW meterd_balance_term AS
SELECT k.site, k.parent, w.month, n.counter, n.medium AS counter_medium, k.medium, k.parent_medium,
       CASE n.counter WHEN 'heat_kwh' THEN w.heat_kwh WHEN 'cooling_kwh' THEN w.cooling_kwh
                      WHEN 'electricity_kwh' THEN w.electricity_kwh ELSE w.volume_m3 END AS amount,
       CASE n.counter WHEN 'heat_kwh' THEN c.heat_kwh WHEN 'cooling_kwh' THEN c.cooling_kwh
                      WHEN 'electricity_kwh' THEN c.electricity_kwh ELSE c.volume_m3 END AS child_amount,
       CASE WHEN w.billable AND c.billable THEN 1 ELSE 0 END AS billable
FROM meterd_child k
-- Without the OFFSET, the planner may go through the whole view for each child.
CROSS JOIN LATERAL (SELECT * FROM monthly_consumption WHERE site = k.site AND meter = k.parent OFFSET 0) AS w
-- The LIMIT keeps the planner to one look-up for each row. Asking for an amount spares it the months that were never read.
LEFT JOIN LATERAL (SELECT * FROM monthly_consumption
                   WHERE site = k.site AND meter = k.meter AND month = w.month
                     AND coalesce(heat_kwh, cooling_kwh, electricity_kwh, volume_m3) IS NOT NULL LIMIT 1) AS c ON true
CROSS JOIN (SELECT 'heat_kwh' AS counter, 'heat' AS medium UNION ALL SELECT 'cooling_kwh', 'cooling'
            UNION ALL SELECT 'electricity_kwh', 'electricity' UNION ALL SELECT 'volume_m3', NULL) AS n
WHERE c.month IS NOT NULL OR w.month BETWEEN k.first_month AND k.last_month;

CREATE VIEW monthly_balance AS
SELECT site, meter, month, counter, amount,
       trim_scale(round(children_amount, 6)) AS children_amount,
       trim_scale(round(amount - children_amount, 6)) AS difference,
       trim_scale(round(100 * (amount - children_amount) / nullif(amount, 0), 2)) AS loss_percent,
       billable = 1 AND amount IS NOT NULL AND children_amount IS NOT NULL AS billable,
       children, children_missing
FROM (SELECT site, parent AS meter, month, counter, max(amount) AS amount,
             -- A part of the sum would pass for a loss.
             CASE WHEN count(child_amount) = count(*) THEN sum(child_amount) END AS children_amount,
             min(billable) AS billable, count(*) AS children, count(*) - count(child_amount) AS children_missing
      FROM meterd_balance_term
      -- Volumes must be of one fluid. A child of which nothing is known counts as missing.
      WHERE CASE WHEN counter = 'volume_m3'
                 THEN (medium IS NULL AND child_amount IS NULL)
                      OR (parent_medium IS NULL AND amount IS NULL)
                      OR replace(coalesce(medium, 'water'), 'hot-', '') = replace(coalesce(parent_medium, 'water'), 'hot-', '')
                 ELSE child_amount IS NOT NULL OR medium IS NULL OR medium IN (counter_medium, parent_medium) END
      GROUP BY site, parent, month, counter
      HAVING max(amount) IS NOT NULL
          OR (count(child_amount) > 0 AND coalesce(max(parent_medium) = max(counter_medium), true))) AS b;

-- What each site's daemon last said of itself; ../sqlite explains the columns. seen_ms is by the server's clock.
CREATE TABLE meterd_status (
    site TEXT PRIMARY KEY,
    version TEXT NOT NULL,
    seen_ms BIGINT NOT NULL,
    online BIGINT NOT NULL,
    backlog BIGINT NOT NULL,
    findings_id TEXT NOT NULL
) WITH (fillfactor = 40);

CREATE TABLE meterd_finding (
    site TEXT NOT NULL,
    bus TEXT NOT NULL,
    meter TEXT NOT NULL,
    kind TEXT NOT NULL,
    since_ms BIGINT NOT NULL,
    detail TEXT NOT NULL,
    detail_zh TEXT,
    commands TEXT,
    PRIMARY KEY (site, bus, meter, kind)
);

-- The listed points, each with the last UTC day on which it was read, and the last on which any of its site's was.
CREATE VIEW meterd_last_day AS
SELECT p.id AS point, p.site, p.bus, p.meter, d.utc_day, max(d.utc_day) OVER (PARTITION BY p.site) AS site_day
FROM meterd_point p
LEFT JOIN LATERAL (SELECT utc_day FROM meterd_point_day WHERE point = p.id ORDER BY utc_day DESC LIMIT 1) AS d ON true
-- This is p.bus IS NOT NULL, in a form that the planner takes to be rare. It counts this view for every site, though few
-- need it, and would otherwise spend over a second on compiling the query.
WHERE p.bus || '' = p.bus;

-- For the same reason. The table is too small to be analysed by itself, and until then passes for hundreds of sites.
ANALYZE meterd_site;

-- For sites without a report: the listed points that no poll has read on the last two days on which it read any. Imports
-- count only at a site that has never been polled.
CREATE VIEW meterd_silent AS
SELECT point, site, bus, meter, utc_day
FROM (SELECT d.point, d.site, d.bus, d.meter,
             CASE WHEN max(x.utc_day) OVER of_site IS NULL THEN d.utc_day ELSE x.utc_day END AS utc_day,
             coalesce(max(x.utc_day) OVER of_site, d.site_day) AS site_day
      FROM meterd_last_day d
      LEFT JOIN LATERAL (SELECT y.utc_day FROM meterd_point_day y
                         CROSS JOIN LATERAL (SELECT 1 FROM meterd_reading r
                                             WHERE r.read_ms / 86400000 = y.utc_day AND r.point = y.point
                                               AND (SELECT source FROM meterd_origin WHERE id = r.origin) = 'poll'
                                             ORDER BY r.read_ms DESC LIMIT 1) AS polled
                         WHERE y.point = d.point AND EXISTS (SELECT 1 FROM meterd_origin WHERE point = d.point AND source = 'poll')
                         ORDER BY y.utc_day DESC LIMIT 1) AS x ON true
      WINDOW of_site AS (PARTITION BY d.site)) AS last_polls
WHERE utc_day IS NULL OR utc_day < site_day - 1;

-- When each site was last heard of. A daemon of any release is heard every 20 seconds, and is quiet after 15 minutes. A
-- site without one is heard by its readings, and is quiet after 25 hours.
CREATE VIEW meterd_site_state AS
SELECT site, timezone, meters, last_seen_ms, version, online, backlog,
       meters > 0 AND coalesce(last_seen_ms < now_ms - CASE WHEN has_daemon THEN 900000 ELSE 90000000 END, false) AS is_quiet,
       coalesce(report_ms > last_seen_ms - 900000 AND (meters > 0 OR report_ms > now_ms - 900000), false) AS has_report
FROM (SELECT s.name AS site, s.timezone, r.version, r.online, r.backlog, r.seen_ms AS report_ms, c.meters, c.now_ms, h.has_daemon,
             CASE WHEN h.has_daemon THEN c.daemon_ms ELSE least(n.read_ms, c.delivery_ms) END AS last_seen_ms
      FROM meterd_site s
      LEFT JOIN meterd_status r ON r.site = s.name
      CROSS JOIN LATERAL (SELECT greatest(max(seen_ms) FILTER (WHERE is_daemon = 1), r.seen_ms) AS daemon_ms,
                                 max(seen_ms) AS delivery_ms,
                                 (SELECT count(bus) FROM meterd_point WHERE site = s.name) AS meters,
                                 CAST(1000 * extract(epoch FROM now()) AS BIGINT) AS now_ms
                          FROM meterd_run WHERE site = s.name) AS c
      -- The site's newest reading, which is not looked for while a daemon is alive.
      LEFT JOIN LATERAL (SELECT x.read_ms, x.origin FROM meterd_last_day d
                         CROSS JOIN LATERAL (SELECT read_ms, origin FROM meterd_reading
                                             WHERE read_ms / 86400000 = d.utc_day AND point = d.point
                                             ORDER BY read_ms DESC LIMIT 1) AS x
                         WHERE d.site = s.name AND d.utc_day = d.site_day AND coalesce(c.daemon_ms, 0) < c.now_ms - 900000
                         ORDER BY x.read_ms DESC LIMIT 1) AS n ON true
      -- A reading by hand is no sign of life from a site that has had a daemon.
      CROSS JOIN LATERAL (SELECT c.daemon_ms IS NOT NULL
                                 AND NOT EXISTS (SELECT 1 FROM meterd_origin
                                                 WHERE id = n.origin AND source = 'poll'
                                                   AND least(n.read_ms, c.delivery_ms) > c.daemon_ms + 900000) AS has_daemon
                          OFFSET 0) AS h) AS heard;

-- The same, without the figures of a report that no longer holds.
CREATE VIEW meterd_site_summary AS
SELECT site, timezone, meters, last_seen_ms, is_quiet,
       CASE WHEN has_report THEN version END AS version,
       CASE WHEN has_report AND NOT is_quiet THEN least(online, meters) END AS online,
       CASE WHEN has_report AND NOT is_quiet THEN backlog END AS backlog
FROM meterd_site_state;

CREATE VIEW sites AS
SELECT s.site, s.version, meterd_instant(s.last_seen_ms) AS last_seen_at, s.meters,
       CASE WHEN NOT s.is_quiet THEN coalesce(s.online, s.meters - (SELECT count(*) FROM meterd_silent d WHERE d.site = s.site)) END AS online,
       s.backlog, s.timezone
FROM meterd_site_summary s;

CREATE VIEW meterd_site_finding AS
SELECT s.site, f.*
FROM meterd_site_state s
CROSS JOIN LATERAL (SELECT nullif(bus, '') AS bus, nullif(meter, '') AS meter, kind, since_ms, detail, detail_zh, commands
                    FROM meterd_finding WHERE site = s.site AND kind <> 'state' AND s.has_report
                    UNION ALL
                    SELECT NULL, NULL, 'site_quiet', s.last_seen_ms, '', NULL, NULL WHERE s.is_quiet
                    UNION ALL
                    SELECT d.bus, d.meter, 'meter_silent',
                           (SELECT max(read_ms) FROM meterd_reading WHERE read_ms / 86400000 = d.utc_day AND point = d.point),
                           '', NULL, NULL
                    FROM meterd_silent d WHERE d.site = s.site AND NOT s.has_report) AS f;

CREATE VIEW findings AS
SELECT site, bus, meter, kind, meterd_instant(since_ms) AS since, detail
FROM meterd_site_finding;
