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
