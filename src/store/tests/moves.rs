//! Moves and renames leave both engines alike, through any outages and restores of Postgres.

use jiff::{SignedDuration, Timestamp};

use super::convergence::{Restorable, poll_and_redate, quick_server, random_reading, random_void, seeds, time_of};
use super::{Concentrator, Server, at, import, rows, run, void};
use crate::reading::{Reading, Source};
use crate::store::ingest::retention::prune;
use crate::store::verdicts::judge;
use crate::store::{Editor, Move, MoveOutcome, MoveRequest, Result, Void};

/// The inventory lists the first two, so only the others can be renamed.
const METERS: [&str; 4] = ["a", "b", "c", "d"];
const PLACES: &str = "SELECT meter, heat_kwh, flags FROM readings ORDER BY heat_kwh";

fn request(what: &Move, is_undo: bool) -> MoveRequest {
    // Ids and orders count in milliseconds.
    std::thread::sleep(std::time::Duration::from_millis(2));
    MoveRequest { what: what.clone(), is_undo, is_dry_run: false, reason: None, at: Timestamp::now() }
}

fn january(make: fn(&str, &str, Timestamp, Timestamp) -> Move) -> Move {
    make("a", "b", at("2026-01-01T00:00Z"), at("2026-01-31T00:00Z"))
}

async fn office(pair: &Restorable<'_>) -> Editor {
    Editor::open_for(&pair.site.inventory, Some("north"), false).await.unwrap()
}

/// A move judges its points, so both engines are judged before they are compared.
async fn assert_judged_alike(pair: &Restorable<'_>, context: &str) {
    let site = pair.site.local().await.site;
    pair.site.deliver().await.unwrap();
    for mut editor in [pair.site.editor().await, office(pair).await] {
        let mut tx = editor.db_and_site().0.begin(&site.name).await.unwrap();
        judge::within(&mut tx, &site, &METERS.map(str::to_owned).into()).await.unwrap();
        tx.commit().await.unwrap();
        editor.close().await.unwrap();
    }
    pair.assert_alike(context).await;
}

fn any_meter(rng: &mut fastrand::Rng) -> &'static str {
    METERS[rng.usize(..METERS.len())]
}

/// A new move or rename, or a repeat or an undo of one that has been `made`.
fn random_request(rng: &mut fastrand::Rng, made: &[Move]) -> MoveRequest {
    if !made.is_empty() && rng.u8(..3) == 0 {
        return request(&made[rng.usize(made.len().saturating_sub(3)..made.len())], rng.u8(..4) > 0);
    }
    let from = rng.usize(..METERS.len());
    let to = METERS[(from + rng.usize(1..METERS.len())) % METERS.len()];
    let first = rng.i64(0..5);
    let last = time_of(rng.i64(first..8)) + SignedDuration::from_hours(1);
    let first = time_of(first);
    let what = match rng.u8(..3) {
        0 if from >= 2 => Move::rename(METERS[from], to),
        1 => Move::one_way(METERS[from], to, first, last),
        _ => Move::swap(METERS[from], to, first, last),
    };
    request(&what, false)
}

/// Whether readings were moved. A refusal is no failure.
fn has_moved(outcome: Result<MoveOutcome>) -> bool {
    match outcome {
        Err(error) if error.is_refusal() => false,
        outcome => matches!(outcome.unwrap(), MoveOutcome::Moved(..)),
    }
}

#[test]
fn any_sequence_of_moves_renames_voids_outages_and_restores_leaves_both_engines_alike() {
    let server = quick_server();
    let mut moves = 0;
    for seed in 0..seeds() {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut pair = Restorable::new(&server, &format!("heat{seed}"), "");
        let mut made = Vec::new();
        run(async {
            let mut editor = pair.site.editor().await;
            for step in 0..70 {
                let clock_error = SignedDuration::from_hours(if rng.u8(..8) == 0 { rng.i64(-500..500) } else { 0 });
                match rng.u8(..40) {
                    0..13 => {
                        let offered = Reading { meter: any_meter(&mut rng).into(), ..random_reading(&mut rng) };
                        let added = editor.add([offered], Vec::new()).await;
                        assert!(added.is_ok() || added.is_err_and(|error| error.is_refusal()));
                    }
                    13..20 => {
                        let mut order = Void { meter: any_meter(&mut rng).into(), ..random_void(&mut rng) };
                        order.ordered_at += clock_error;
                        editor.void(&order, &format!("step {step}")).await.unwrap();
                    }
                    20..31 => {
                        let mut request = random_request(&mut rng, &made);
                        request.at += clock_error;
                        if has_moved(editor.move_readings(&request).await) {
                            made.push(request.what);
                        }
                    }
                    31 => poll_and_redate(&pair.site, &mut rng, step > 30).await,
                    32..36 => pair.deliver_some(rng.usize(1..12)).await,
                    36 => assert_judged_alike(&pair, &format!("seed {seed}, step {step}")).await,
                    37 | 38 => _ = pair.back_up(),
                    _ => pair.restore(rng.usize(..=pair.backups)),
                }
            }
            assert_judged_alike(&pair, &format!("seed {seed}, at the end")).await;
            pair.restore(rng.usize(..=pair.backups));
            pair.deliver_some(rng.usize(..40)).await;
            assert_judged_alike(&pair, &format!("seed {seed}, after the last restore")).await;
        });
        moves += made.len() as u64;
        pair.remove();
    }
    assert!(moves > 5 * seeds(), "only {moves} moves were made");
}

/// The first readings are imported in Postgres alone. It is held to a twin that has them all, and no Postgres.
#[test]
fn readings_that_only_postgres_has_follow_the_concentrators_moves_and_voids() {
    let server = quick_server();
    for seed in 0..seeds() {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut pair = Restorable::new(&server, &format!("heat{seed}"), "");
        let twin = Concentrator::new("north", None);
        // Each reading has a time of its own, so that no move is refused for a reading that only one side has.
        let readings = |minutes: i64| {
            let places = (0..5).flat_map(|step| (0..METERS.len()).map(move |meter| (step, meter)));
            places.map(move |(step, meter)| {
                let time = time_of(step) + SignedDuration::from_mins(minutes + meter as i64);
                import(METERS[meter], &time.to_string(), &(100 * step + minutes + meter as i64).to_string())
            })
        };
        run(async {
            let mut editors = [twin.editor().await, pair.site.editor().await];
            pair.site.deliver().await.unwrap();
            office(&pair).await.add(readings(0), Vec::new()).await.unwrap();
            pair.back_up();
            editors[0].add(readings(0).chain(readings(10)), Vec::new()).await.unwrap();
            editors[1].add(readings(10), Vec::new()).await.unwrap();
            pair.site.deliver().await.unwrap();
            let mut made = Vec::new();
            for step in 0..25 {
                match rng.u8(..20) {
                    0..6 => {
                        let order = Void { meter: any_meter(&mut rng).into(), ..random_void(&mut rng) };
                        for editor in &mut editors {
                            editor.void(&order, &format!("step {step}")).await.unwrap();
                        }
                    }
                    6..14 => {
                        let request = random_request(&mut rng, &made);
                        if has_moved(editors[1].move_readings(&request).await) {
                            // To the twin, a rename of nothing but events may be a repeat.
                            editors[0].move_readings(&request).await.unwrap();
                            made.push(request.what);
                        }
                    }
                    14..17 => pair.deliver_some(rng.usize(1..12)).await,
                    17 | 18 => _ = pair.back_up(),
                    _ => pair.restore(rng.usize(1..=pair.backups)),
                }
            }
            pair.restore(rng.usize(1..=pair.backups));
            let [_, mut central] = pair.site.engines().await;
            let mut expected = twin.local().await.db;
            for (columns, rest) in [
                ("meter, local_time, heat_kwh, flags", "FROM readings ORDER BY local_time"),
                ("meter, day, heat_kwh, quality", "FROM daily_consumption ORDER BY meter, day"),
            ] {
                let expected = rows(&mut expected, columns, rest).await;
                assert_eq!(rows(&mut central, columns, rest).await, expected, "seed {seed}");
            }
        });
        pair.remove();
    }
}

#[test]
fn a_move_reaches_a_restored_postgres_after_retention_has_dropped_its_readings() {
    let server = Server::new();
    let mut pair = Restorable::new(&server, "heat", "keep_readings = '30d'");
    run(async {
        let readings =
            [("a", "2026-01-05T00:00Z", "1"), ("b", "2026-01-06T00:00Z", "2"), ("b", "2026-05-20T00:00Z", "3")];
        pair.site.add(readings.map(|(meter, time, heat)| import(meter, time, heat))).await;
        pair.site.deliver().await.unwrap();
        let backup = pair.back_up();
        let mut editor = pair.site.editor().await;
        assert!(has_moved(editor.move_readings(&request(&january(Move::one_way), false)).await));
        pair.site.deliver().await.unwrap();
        let mut local = pair.site.local().await;
        let dropped = prune(&mut local, &pair.site.inventory.storage, at("2026-06-01T00:00Z"), true).await.unwrap();
        assert_eq!(dropped.readings, 2);
        pair.restore(backup);
        pair.site.deliver().await.unwrap();

        let refusal = editor.move_readings(&request(&january(Move::one_way), true)).await.unwrap_err();
        assert!(refusal.to_string().contains("no longer kept here"), "{refusal}");
    });
    assert_eq!(pair.sql(PLACES), ["b|1|", "b|2|", "b|3|"]);
}

#[test]
fn a_void_at_the_concentrator_does_not_take_back_a_move_in_postgres_alone() {
    let server = Server::new();
    let pair = Restorable::new(&server, "heat", "");
    let time = "2026-01-05T00:00Z";
    run(async {
        pair.site.add([import("a", time, "1"), import("b", time, "2")]).await;
        pair.site.deliver().await.unwrap();
        assert!(has_moved(office(&pair).await.move_readings(&request(&january(Move::swap), false)).await));
        let mut editor = pair.site.editor().await;
        for undo in [false, true, false] {
            editor.void(&void("a", time, time, undo), "test").await.unwrap();
            pair.site.deliver().await.unwrap();
        }
    });
    assert_eq!(pair.sql(PLACES), ["b|1|void", "a|2|"]);
}

#[test]
fn a_move_waits_while_postgres_alone_has_another_reading_at_its_time_and_holds_up_nothing() {
    let server = Server::new();
    let pair = Restorable::new(&server, "heat", "");
    let time = "2026-01-05T00:00Z";
    run(async {
        pair.site.add([import("a", time, "1")]).await;
        pair.site.deliver().await.unwrap();
        office(&pair).await.add([import("b", time, "2")], Vec::new()).await.unwrap();
        assert!(has_moved(pair.site.editor().await.move_readings(&request(&january(Move::one_way), false)).await));
        pair.site.add([Reading { source: Source::Poll, ..import("b", "2026-02-05T00:00Z", "3") }]).await;
        let why = pair.site.deliver().await.unwrap_err().to_string();
        assert!(why.contains("different readings at 2026-01-05"), "{why}");
        assert_eq!(pair.sql(PLACES), ["a|1|", "b|2|", "b|3|"]);

        office(&pair).await.void(&void("b", time, time, false), "wrong").await.unwrap();
        pair.site.deliver().await.unwrap();
    });
    assert_eq!(pair.sql(PLACES), ["b|1|", "b|2|void", "b|3|"]);
}
