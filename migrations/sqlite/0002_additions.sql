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

-- For MQTT: the poll of a point that arrived last, and as JSON, the totals that run on across an exchange.
CREATE TABLE meterd_feed (
    point INTEGER PRIMARY KEY,
    reading INTEGER NOT NULL,
    state TEXT NOT NULL
);

-- The points of which an MQTT broker may retain messages, by the names that they were published under.
CREATE TABLE meterd_published (
    site TEXT NOT NULL,
    meter TEXT NOT NULL,
    has_discovery INTEGER NOT NULL,
    PRIMARY KEY (site, meter)
) WITHOUT ROWID;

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

-- An imported reading's note is one of its values, which release 1 can read and deliver.
CREATE VIEW meterd_note AS
SELECT d.seq, json_extract(d.packed, '$[' || v.slot || ']') AS note
FROM meterd_detail d
CROSS JOIN meterd_layout_value v ON v.layout = d.layout
WHERE v.quantity = 'note' AND v.form = 'text' AND length(d.frames) = 0;

-- It gains the columns factor and note, and so does latest_readings, which selects all of its columns.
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
       CASE WHEN o.spec LIKE '%"factor"%' AND json_valid(o.spec) THEN CAST(json_extract(o.spec, '$.factor') AS REAL) END AS factor,
       CASE WHEN o.source = 'import' THEN (SELECT n.note FROM meterd_note n WHERE n.seq = r.seq) END AS note
FROM meterd_point p
JOIN meterd_point_day d ON d.point = p.id
JOIN meterd_reading r ON CAST(r.read_ms / 86400000 AS INTEGER) = d.utc_day AND r.point = d.point
JOIN meterd_origin o ON o.id = r.origin;

-- Release 1 could leave a reading void here and counted in Postgres. Delivering each void once more puts that right.
INSERT INTO meterd_outbox (kind, subject, void)
SELECT 'void', subject, void FROM meterd_void
WHERE void NOT IN (SELECT void FROM meterd_outbox WHERE kind = 'void')
ORDER BY seq;

-- What the inventory last said of a point's place among the others. A point of which it said nothing has no row.
CREATE TABLE meterd_relation (
    point INTEGER PRIMARY KEY,
    -- The name of the point, at the same site, whose amounts include this one's.
    parent TEXT,
    medium TEXT,
    -- Whether it is a tariff of its parent, and no meter behind that.
    is_tariff INTEGER NOT NULL,
    is_export INTEGER NOT NULL,
    -- The month in which it was retired.
    last_month TEXT,
    -- Whether its history has gone to another name, so that no balance misses it.
    is_renamed INTEGER NOT NULL DEFAULT 0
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
SELECT p.site, p.meter, p.labels, m.medium, r.parent, p.bus IS NOT NULL AS listed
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
JOIN meterd_medium cm ON cm.point = c.id
JOIN meterd_medium pm ON pm.point = p.id
LEFT JOIN meterd_relation pr ON pr.point = p.id
WHERE r.is_export = coalesce(pr.is_export, 0)
  AND (r.is_renamed = 0 OR c.first_day IS NOT NULL)
  -- A meter's tariffs and the meters behind it measure the same energy.
  AND (r.is_tariff = 0
       OR NOT EXISTS (SELECT 1 FROM meterd_relation s JOIN meterd_point sp ON sp.id = s.point
                      WHERE s.parent = r.parent AND sp.site = c.site AND s.is_tariff = 0 AND s.is_export = r.is_export
                        AND (sp.bus IS NOT NULL OR sp.first_day IS NOT NULL)))
-- This has the media looked up once for each child, and not for each of its months.
LIMIT -1 OFFSET 0;

-- Each move, swap and rename, and each undo of one.
CREATE TABLE meterd_move (
    seq INTEGER PRIMARY KEY AUTOINCREMENT,
    site TEXT NOT NULL,
    id TEXT NOT NULL,
    -- move, swap or rename
    kind TEXT NOT NULL,
    from_meter TEXT NOT NULL,
    to_meter TEXT NOT NULL,
    from_ms INTEGER NOT NULL,
    to_ms INTEGER NOT NULL,
    -- An undo takes back the earlier rows that have the same kind, meters and times.
    is_undo INTEGER NOT NULL,
    ordered_ms INTEGER NOT NULL,
    UNIQUE (site, id)
);

-- The rows that each of those is about. They outlast retention, for a Postgres that is restored to an earlier time.
CREATE TABLE meterd_moved (
    move INTEGER NOT NULL,
    -- reading, event, book (a decision or a statement), or copy (a reading that the move has voided)
    part TEXT NOT NULL,
    id TEXT NOT NULL,
    -- 0 from from_meter to to_meter, and 1 the other way.
    direction INTEGER NOT NULL,
    PRIMARY KEY (move, part, id)
) WITHOUT ROWID;

-- What judging each point has found. Like the verdicts below, it is a cache.
CREATE TABLE meterd_judgement (
    point INTEGER PRIMARY KEY,
    -- Rises with each write, so that a judge can tell that it has been overtaken.
    revision INTEGER NOT NULL DEFAULT 1,
    -- The version of the rules.
    rules INTEGER NOT NULL DEFAULT 0,
    -- The point is judged anew by the next command if it has changed, and by a daemon from the day that it is due.
    is_changed INTEGER NOT NULL DEFAULT 1,
    due_day TEXT,
    -- The newest day that was judged, and the end of the last hold.
    judged_day TEXT,
    doubt_until TEXT,
    -- A later day that used this much may be a leap.
    leap_kwh INTEGER,
    leap_m3 INTEGER,
    -- The holds, as JSON.
    state TEXT
);

CREATE TABLE meterd_verdict (
    point INTEGER NOT NULL,
    month TEXT NOT NULL,
    month_before TEXT NOT NULL,
    month_after TEXT NOT NULL,
    -- Of the three months' totals when they were judged: the stamp, or for an open month the quality; or empty.
    stamp_before TEXT NOT NULL,
    stamp TEXT NOT NULL,
    stamp_after TEXT NOT NULL,
    -- How many of those are not empty.
    stamps INTEGER NOT NULL,
    -- Where a reading on a month's last day closes it, the amounts replace the month's own (1), or are added to them (2).
    moved INTEGER NOT NULL,
    heat_kwh TEXT,
    heat_gj TEXT,
    cooling_kwh TEXT,
    electricity_kwh TEXT,
    volume_m3 TEXT,
    quality TEXT NOT NULL,
    review TEXT NOT NULL,
    billable INTEGER NOT NULL,
    PRIMARY KEY (point, month)
) WITHOUT ROWID;

-- What people have decided about a point's periods. A row stays when it is undone.
CREATE TABLE meterd_decision (
    -- A later decision of one kind for the same days and counter takes the place of an earlier one.
    seq INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    point INTEGER NOT NULL,
    -- accept, substitute or assign
    kind TEXT NOT NULL,
    first_day TEXT NOT NULL,
    -- An account has its first day here too, since it lasts until the next.
    last_day TEXT NOT NULL,
    -- A substitute's column, such as heat_kwh, and its amount in that column's unit. Otherwise the counter is empty.
    counter TEXT NOT NULL,
    amount TEXT,
    -- NULL where nobody is billed.
    account TEXT,
    -- The exact amounts, and the readings that the decision was made on, as JSON.
    state TEXT NOT NULL,
    reason TEXT,
    made_ms INTEGER NOT NULL,
    made_by TEXT NOT NULL,
    undone_ms INTEGER,
    -- Whether a Postgres that the site has since got has the row as it is.
    is_delivered INTEGER NOT NULL DEFAULT 0
);

CREATE INDEX meterd_decision_by_point ON meterd_decision (point);

-- A report's row as it was handed over.
CREATE TABLE meterd_statement (
    id TEXT PRIMARY KEY,
    point INTEGER NOT NULL,
    -- The period that was closed, and its name if it is a month.
    closed_first TEXT NOT NULL,
    closed_last TEXT NOT NULL,
    month TEXT,
    -- The days of that period that belong to the row's account.
    first_day TEXT NOT NULL,
    last_day TEXT NOT NULL,
    account TEXT,
    labels TEXT NOT NULL,
    heat_kwh TEXT,
    heat_gj TEXT,
    cooling_kwh TEXT,
    electricity_kwh TEXT,
    volume_m3 TEXT,
    quality TEXT NOT NULL,
    review TEXT NOT NULL,
    serial TEXT,
    opening_at TEXT,
    closing_at TEXT,
    opening_heat_kwh TEXT,
    opening_heat_gj TEXT,
    opening_cooling_kwh TEXT,
    opening_electricity_kwh TEXT,
    opening_volume_m3 TEXT,
    closing_heat_kwh TEXT,
    closing_heat_gj TEXT,
    closing_cooling_kwh TEXT,
    closing_electricity_kwh TEXT,
    closing_volume_m3 TEXT,
    note TEXT NOT NULL,
    -- What else a report shows of the row, as JSON.
    details TEXT NOT NULL,
    closed_ms INTEGER NOT NULL,
    closed_by TEXT NOT NULL,
    undone_ms INTEGER,
    -- Whether a Postgres that the site has since got has the row as it is.
    is_delivered INTEGER NOT NULL DEFAULT 0
);

CREATE INDEX meterd_statement_by_point ON meterd_statement (point, first_day);
CREATE INDEX meterd_statement_by_month ON meterd_statement (month);

-- For each statement whose amounts have since changed: the differences, and today's verdict. Judging writes this cache.
CREATE TABLE meterd_adjustment (
    point INTEGER NOT NULL,
    statement TEXT NOT NULL,
    heat_kwh TEXT,
    heat_gj TEXT,
    cooling_kwh TEXT,
    electricity_kwh TEXT,
    volume_m3 TEXT,
    quality TEXT NOT NULL,
    review TEXT NOT NULL,
    billable INTEGER NOT NULL,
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
       CAST(d.amount AS REAL) AS amount, d.reason,
       strftime('%Y-%m-%dT%H:%M:%fZ', d.made_ms / 1000.0, 'unixepoch') AS decided_at, d.made_by AS decided_by
FROM meterd_decision_in_force d
JOIN meterd_point p ON p.id = d.point
WHERE d.kind <> 'assign';

CREATE VIEW assignments AS
SELECT p.site, p.meter, d.account, d.first_day,
       (SELECT date(min(n.first_day), '-1 day') FROM meterd_decision_in_force n
        WHERE n.point = d.point AND n.kind = 'assign' AND n.first_day > d.first_day) AS last_day,
       strftime('%Y-%m-%dT%H:%M:%fZ', d.made_ms / 1000.0, 'unixepoch') AS assigned_at, d.made_by AS assigned_by
FROM meterd_decision_in_force d
JOIN meterd_point p ON p.id = d.point
WHERE d.kind = 'assign';

CREATE VIEW statements AS
SELECT p.site, p.meter, s.month,
       CAST(s.heat_kwh AS REAL) AS heat_kwh,
       CAST(s.heat_gj AS REAL) AS heat_gj,
       CAST(s.cooling_kwh AS REAL) AS cooling_kwh,
       CAST(s.electricity_kwh AS REAL) AS electricity_kwh,
       CAST(s.volume_m3 AS REAL) AS volume_m3,
       s.quality, s.review, 1 AS billable, s.first_day, s.last_day, s.account, s.labels, s.serial,
       s.opening_at,
       CAST(s.opening_heat_kwh AS REAL) AS opening_heat_kwh,
       CAST(s.opening_heat_gj AS REAL) AS opening_heat_gj,
       CAST(s.opening_cooling_kwh AS REAL) AS opening_cooling_kwh,
       CAST(s.opening_electricity_kwh AS REAL) AS opening_electricity_kwh,
       CAST(s.opening_volume_m3 AS REAL) AS opening_volume_m3,
       s.closing_at,
       CAST(s.closing_heat_kwh AS REAL) AS closing_heat_kwh,
       CAST(s.closing_heat_gj AS REAL) AS closing_heat_gj,
       CAST(s.closing_cooling_kwh AS REAL) AS closing_cooling_kwh,
       CAST(s.closing_electricity_kwh AS REAL) AS closing_electricity_kwh,
       CAST(s.closing_volume_m3 AS REAL) AS closing_volume_m3,
       s.note, strftime('%Y-%m-%dT%H:%M:%fZ', s.closed_ms / 1000.0, 'unixepoch') AS closed_at, s.closed_by, s.id
FROM meterd_statement s
JOIN meterd_point p ON p.id = s.point
WHERE s.undone_ms IS NULL;

CREATE VIEW adjustments AS
SELECT p.site, p.meter, s.month,
       CAST(a.heat_kwh AS REAL) AS heat_kwh,
       CAST(a.heat_gj AS REAL) AS heat_gj,
       CAST(a.cooling_kwh AS REAL) AS cooling_kwh,
       CAST(a.electricity_kwh AS REAL) AS electricity_kwh,
       CAST(a.volume_m3 AS REAL) AS volume_m3,
       a.quality, a.review, a.billable = 1 AS billable, s.first_day, s.last_day, s.account, s.id AS statement
FROM meterd_adjustment a
JOIN meterd_statement s ON s.id = a.statement AND s.point = a.point
JOIN meterd_point p ON p.id = s.point
WHERE s.undone_ms IS NULL;

CREATE VIEW meterd_stamp AS
SELECT point, month, quality, quality
       || ' ' || coalesce(heat_gj, '')
       || ' ' || coalesce(cooling_kwh, '')
       || ' ' || coalesce(electricity_kwh, '')
       || ' ' || coalesce(volume_m3, '') AS stamp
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
DROP VIEW monthly_consumption;

CREATE VIEW monthly_consumption AS
SELECT p.site, p.meter, m.month,
       CAST(CASE WHEN v.moved = 1 THEN v.heat_kwh ELSE coalesce(round(m.heat_kwh + v.heat_kwh, 9), m.heat_kwh, v.heat_kwh) END AS REAL) AS heat_kwh,
       CAST(CASE WHEN v.moved = 1 THEN v.heat_gj ELSE coalesce(round(m.heat_gj + v.heat_gj, 9), m.heat_gj, v.heat_gj) END AS REAL) AS heat_gj,
       CAST(CASE WHEN v.moved = 1 THEN v.cooling_kwh ELSE coalesce(round(m.cooling_kwh + v.cooling_kwh, 9), m.cooling_kwh, v.cooling_kwh) END AS REAL) AS cooling_kwh,
       CAST(CASE WHEN v.moved = 1 THEN v.electricity_kwh ELSE coalesce(round(m.electricity_kwh + v.electricity_kwh, 9), m.electricity_kwh, v.electricity_kwh) END AS REAL) AS electricity_kwh,
       CAST(CASE WHEN v.moved = 1 THEN v.volume_m3 ELSE coalesce(round(m.volume_m3 + v.volume_m3, 9), m.volume_m3, v.volume_m3) END AS REAL) AS volume_m3,
       coalesce(v.quality, m.quality) AS quality,
       coalesce(v.review, 'unjudged') AS review,
       coalesce(v.billable, 0) = 1 AS billable
FROM meterd_point p
CROSS JOIN meterd_month m ON m.point = p.id
LEFT JOIN meterd_standing_verdict v ON v.point = m.point AND v.month = m.month
UNION ALL
-- Judged months with no reading of their own. One on the day before may open them.
SELECT p.site, p.meter, v.month,
       CAST(v.heat_kwh AS REAL), CAST(v.heat_gj AS REAL), CAST(v.cooling_kwh AS REAL),
       CAST(v.electricity_kwh AS REAL), CAST(v.volume_m3 AS REAL),
       v.quality, v.review, v.billable = 1
FROM meterd_point p
CROSS JOIN meterd_standing_verdict v ON v.point = p.id
WHERE v.stamp = '' AND (v.moved > 0 OR p.bus IS NOT NULL)
UNION ALL
SELECT s.site, s.meter, c.month, NULL, NULL, NULL, NULL, NULL,
       CASE WHEN EXISTS (SELECT 1 FROM meterd_month m WHERE m.point = s.point AND m.month > c.month) THEN 'gap' ELSE 'open' END,
       -- A month outside of what was judged has nothing to doubt.
       CASE WHEN p.first_day IS NOT NULL AND j.judged_day IS NULL
              OR c.month BETWEEN substr(p.first_day, 1, 7) AND substr(j.judged_day, 1, 7) THEN 'unjudged' ELSE '' END,
       0
FROM meterd_months c
CROSS JOIN meterd_span s
CROSS JOIN meterd_point p ON p.id = s.point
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
JOIN monthly_consumption w ON w.site = k.site AND w.meter = k.parent
LEFT JOIN monthly_consumption c ON c.site = k.site AND c.meter = k.meter AND c.month = w.month
                               AND coalesce(c.heat_kwh, c.cooling_kwh, c.electricity_kwh, c.volume_m3) IS NOT NULL
CROSS JOIN (SELECT 'heat_kwh' AS counter, 'heat' AS medium UNION ALL SELECT 'cooling_kwh', 'cooling'
            UNION ALL SELECT 'electricity_kwh', 'electricity' UNION ALL SELECT 'volume_m3', NULL) AS n
WHERE c.month IS NOT NULL OR w.month BETWEEN k.first_month AND k.last_month;

CREATE VIEW monthly_balance AS
SELECT site, meter, month, counter, amount,
       round(children_amount, 6) + 0.0 AS children_amount,
       round(amount - children_amount, 6) + 0.0 AS difference,
       round(100 * (amount - children_amount) / nullif(amount, 0), 2) + 0.0 AS loss_percent,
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

-- What the daemon last said of itself.
CREATE TABLE meterd_status (
    site TEXT PRIMARY KEY,
    version TEXT NOT NULL,
    seen_ms INTEGER NOT NULL,
    -- How many points answered their last poll.
    online INTEGER NOT NULL,
    backlog INTEGER NOT NULL,
    -- Names its present rows in meterd_finding. While that is the one it expects, a daemon writes only the differences.
    findings_id TEXT NOT NULL
) WITHOUT ROWID;

-- bus and meter are empty for what concerns the whole site or bus. A point that is known not to be online also has a row
-- of the kind 'state', which is no finding, with its state as the detail.
CREATE TABLE meterd_finding (
    site TEXT NOT NULL,
    bus TEXT NOT NULL,
    meter TEXT NOT NULL,
    kind TEXT NOT NULL,
    since_ms INTEGER NOT NULL,
    detail TEXT NOT NULL,
    -- The detail in Chinese, where that differs.
    detail_zh TEXT,
    -- A JSON list of shell commands that put it right.
    commands TEXT,
    PRIMARY KEY (site, bus, meter, kind)
) WITHOUT ROWID;

-- For a site without a report: the listed points that no poll has read on the last two UTC days on which it read any.
-- Imports count only at a site that has never been polled.
CREATE VIEW meterd_silent AS
SELECT point, site, bus, meter, utc_day
FROM (SELECT *, max(utc_day) OVER () AS site_day
      FROM (SELECT p.id AS point, p.site, p.bus, p.meter,
                   CASE WHEN NOT EXISTS (SELECT 1 FROM meterd_origin WHERE source = 'poll')
                        THEN (SELECT max(utc_day) FROM meterd_point_day WHERE point = p.id)
                        ELSE (SELECT r.utc_day FROM meterd_timeline r CROSS JOIN meterd_origin o ON o.id = r.origin
                              WHERE r.point = p.id AND o.source = 'poll' ORDER BY r.utc_day DESC LIMIT 1) END AS utc_day
            FROM meterd_point p WHERE p.bus IS NOT NULL))
WHERE utc_day IS NULL OR utc_day < site_day - 1;

-- When the site was last heard of. A daemon reports every five minutes, and is quiet after 15. A site without one is
-- heard by its readings, and is quiet after 25 hours.
CREATE VIEW meterd_site_state AS
SELECT site, timezone, meters, last_seen_ms, version, online, backlog,
       meters > 0 AND coalesce(last_seen_ms < now_ms - CASE WHEN has_daemon THEN 900000 ELSE 90000000 END, 0) AS is_quiet,
       has_daemon AND (meters > 0 OR last_seen_ms > now_ms - 900000) AS has_report
FROM (SELECT *, CASE WHEN has_daemon THEN report_ms
                     ELSE (SELECT min(max(r.read_ms), now_ms) FROM meterd_latest l JOIN meterd_reading r ON r.id = l.id) END AS last_seen_ms
      FROM (SELECT s.name AS site, s.timezone, r.version, r.online, r.backlog, r.seen_ms AS report_ms,
                   (SELECT count(bus) FROM meterd_point) AS meters,
                   1000 * CAST(strftime('%s', 'now') AS INTEGER) AS now_ms,
                   coalesce((SELECT newest_ms FROM meterd_state) <= r.seen_ms + 900000, 0) AS has_daemon
            FROM meterd_site s
            LEFT JOIN meterd_status r ON r.site = s.name));

CREATE VIEW sites AS
SELECT s.site, CASE WHEN s.has_report THEN s.version END AS version,
       strftime('%Y-%m-%dT%H:%M:%fZ', s.last_seen_ms / 1000.0, 'unixepoch') AS last_seen_at, s.meters,
       CASE WHEN s.is_quiet THEN NULL
            WHEN s.has_report THEN min(s.online, s.meters)
            ELSE s.meters - (SELECT count(*) FROM meterd_silent) END AS online,
       CASE WHEN s.has_report AND NOT s.is_quiet THEN s.backlog END AS backlog,
       s.timezone
FROM meterd_site_state s;

CREATE VIEW findings AS
SELECT site, bus, meter, kind, strftime('%Y-%m-%dT%H:%M:%fZ', since_ms / 1000.0, 'unixepoch') AS since, detail
FROM (SELECT f.site, nullif(f.bus, '') AS bus, nullif(f.meter, '') AS meter, f.kind, f.since_ms, f.detail
      FROM meterd_site_state s CROSS JOIN meterd_finding f
      WHERE s.has_report AND f.site = s.site AND f.kind <> 'state'
      UNION ALL
      SELECT site, NULL, NULL, 'site_quiet', last_seen_ms, '' FROM meterd_site_state WHERE is_quiet
      UNION ALL
      SELECT d.site, d.bus, d.meter, 'meter_silent',
             (SELECT max(read_ms) FROM meterd_timeline WHERE point = d.point AND utc_day = d.utc_day), ''
      FROM meterd_site_state s CROSS JOIN meterd_silent d WHERE NOT s.has_report);
