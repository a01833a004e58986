//! Parents and children whose history goes to another name.

use super::{Concentrator, Server, rows, run};
use crate::store::books::handover;
use crate::store::db::connection::Sql;
use crate::store::rows::points;

#[test]
fn a_retired_child_follows_its_renamed_parent_and_a_renamed_child_is_not_missed() {
    let server = Server::new();
    let site = Concentrator::new("north", Some(&server));
    run(async {
        site.editor().await;
        for mut db in site.engines().await {
            let mut tx = db.begin("north").await.unwrap();
            let ids = points::ids_of(&mut tx, "north", &["main", "a", "flat", "b"]).await.unwrap();
            let [main, new_main, flat, new_flat] = ids[..] else { panic!("{ids:?}") };
            let sql = "INSERT INTO meterd_relation (point, parent, is_tariff, is_export) VALUES ($1, 'main', 0, 0)";
            tx.execute(sql, &[&flat]).await.unwrap();
            tx.commit().await.unwrap();
            let steps = [
                (main, new_main, false, &["flat|a"][..]),
                (flat, new_flat, false, &[]),
                (flat, new_flat, true, &["flat|a"]),
                (main, new_main, true, &["flat|main"]),
            ];
            for (old, new, is_undo, children) in steps {
                let mut tx = db.begin("north").await.unwrap();
                if is_undo {
                    handover::hand_back(&mut tx, &[], new, old).await.unwrap();
                } else {
                    handover::hand_over(&mut tx, old, new).await.unwrap();
                }
                tx.commit().await.unwrap();
                assert_eq!(rows(&mut db, "meter, parent", "FROM meterd_child").await, children);
            }
        }
    });
}
